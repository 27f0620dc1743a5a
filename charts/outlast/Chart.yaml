apiVersion: v2
name: outlast
description: Durable Python workflows on Postgres, operated by Kubernetes
type: application
version: 0.1.0
appVersion: 0.1.0
kubeVersion: ">=1.30.0-0"
keywords: [workflows, durable-execution, python, postgres]
annotations:
  artifacthub.io/license: Apache-2.0
  artifacthub.io/operator: "true"
