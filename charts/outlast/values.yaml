# docs/kubernetes.md explains these values. A release serves its own namespace, and a namespace has one release.

image:
  repository: outlast
  tag: ""  # default: the chart's appVersion
  digest: ""  # sha256:...; wins over the tag
  pullPolicy: ""
imagePullSecrets: []
commonLabels: {}  # on every object and pod, workers included

crds:
  # auto: install and upgrade the CRDs unless something else owns them. Or: always, never.
  install: auto

database:
  # A Secret that holds the URL of your own Postgres. Without one, the release runs the bundled Postgres.
  existingSecret: ""
  secretKey: url
  # Default: "outlast" in the bundled Postgres, and "outlast_<namespace>" in your own.
  schema: ""
  tls:
    mode: ""  # disable, prefer, require, verify-ca or verify-full
    # Holds ca.crt, and tls.crt and tls.key for a client certificate.
    # Without it, verify-full trusts the public certificate authorities.
    existingSecret: ""
    clientCertificate: false

# The bundled Postgres: one replica and no backups.
postgres:
  image:
    repository: docker.io/library/postgres
    tag: "17"
    pullPolicy: ""
  storage:
    size: 8Gi
    className: ""
  parameters:
    max_connections: 200
  resources:
    requests: {cpu: 50m, memory: 256Mi}
  podSecurityContext:
    runAsUser: 999
    runAsGroup: 999
    fsGroup: 999
  priorityClassName: ""
  nodeSelector: {}
  tolerations: []
  affinity: {}

# The gateway.
api:
  replicas: 1
  retention: 30d
  # More Secrets of tokens, beside outlast-api. Their keys are NAME.SCOPE: review, read, write or admin.
  tokenSecrets: []
  tokenReview:
    # Service accounts that may call the gateway, and their scopes: {"shop/checkout": write, "ops/*": read}
    serviceAccounts: {}
    workflows: {}  # limits some of those accounts to named workflows: {"shop/checkout": [order, refund]}
    audience: outlast
  service:
    type: ClusterIP
    annotations: {}
  env: []
  envFrom: []
  volumes: []
  volumeMounts: []
  initContainers: []
  extraContainers: []
  serviceAccount:
    annotations: {}
  priorityClassName: ""
  resources:
    requests: {cpu: 50m, memory: 128Mi}
    limits: {memory: 1Gi}
  podLabels: {}
  podAnnotations: {}
  nodeSelector: {}
  tolerations: []
  affinity: {}

operator:
  replicas: 1  # one is elected leader, and the others stand by
  env: []
  envFrom: []
  volumes: []
  volumeMounts: []
  initContainers: []
  extraContainers: []
  serviceAccount:
    annotations: {}
  priorityClassName: ""
  resources:
    requests: {cpu: 50m, memory: 128Mi}
    limits: {memory: 512Mi}
  podLabels: {}
  podAnnotations: {}
  nodeSelector: {}
  tolerations: []
  affinity: {}

# The Jobs that make the Secrets before an install, and lift the finalizers after an uninstall.
# They take the operator's fields but `replicas`, and by default its scheduling, podLabels and podAnnotations.
hooks:
  resources:
    requests: {cpu: 50m, memory: 128Mi}
    limits: {cpu: "1", memory: 256Mi}

workers:
  # Defaults for every Workflow's spec.template, in the same shape. Changing them restarts all workers.
  template:
    resources:
      requests: {cpu: 25m, memory: 96Mi}

# For every pod of the Outlast image, workers included. Set these to null where the platform assigns ids.
podSecurityContext:
  runAsUser: 10001
  runAsGroup: 10001

logs:
  format: json  # or text
  level: info

# docs/monitoring.md explains these. `labels` are those by which your Prometheus or Grafana finds the object.
metrics:
  scrapeAnnotations: true  # prometheus.io/* on the pods that no monitor below covers
  serviceMonitor:  # the gateway
    enabled: false
    interval: 15s
    labels: {}
  podMonitor:  # the operator and the workers
    enabled: false
    interval: 15s
    labels: {}
  prometheusRule:
    enabled: false
    labels: {}
    alertLabels: {}
    disabledAlerts: []
    runbookUrl: docs/runbook.md  # where the people on call can open that page
  dashboards:
    enabled: false
    labels:
      grafana_dashboard: "1"
    annotations: {}

ingress:
  enabled: false
  className: ""
  host: ""
  tlsSecret: ""
  annotations: {}
  publishMetrics: false  # /metrics needs no token, and reveals the names of workflows

networkPolicy:
  enabled: false
  apiFrom:  # peers that may call the gateway
    - podSelector: {}
  metricsFrom: []  # peers that may scrape
