apiVersion: apiextensions.k8s.io/v1
kind: CustomResourceDefinition
metadata:
  name: workflowversions.outlast.dev
spec:
  group: outlast.dev
  scope: Namespaced
  names:
    kind: WorkflowVersion
    plural: workflowversions
    singular: workflowversion
    shortNames: [owv]
    categories: [outlast]
  versions:
    - name: v1alpha1
      served: true
      storage: true
      subresources:
        status: {}
      additionalPrinterColumns:
        - {name: Workflow, type: string, jsonPath: .spec.workflow}
        - {name: Phase, type: string, jsonPath: .status.phase}
        - {name: Open runs, type: integer, jsonPath: .status.openRuns}
        - {name: Workers, type: integer, jsonPath: .status.replicas}
        - {name: Age, type: date, jsonPath: .metadata.creationTimestamp}
        - {name: Message, type: string, jsonPath: .status.message}
        - {name: Next wake, type: string, priority: 1, jsonPath: .status.nextWake}
        - {name: Pinned, type: boolean, priority: 1, jsonPath: .status.imagePinned}
        - {name: Image, type: string, priority: 1, jsonPath: .spec.image}
      schema:
        openAPIV3Schema:
          description: >-
            A workflow at one content hash, with all that its workers are made from. The operator creates and
            removes these. Edit an old version's source to fix its activities.
          type: object
          required: [spec]
          properties:
            apiVersion: {type: string}
            kind: {type: string}
            metadata: {type: object}
            spec:
              description: The source that this version should run. An edit is accepted only if it keeps the hash.
              type: object
              required: [workflow, hash, entrypoint]
              properties:
                workflow:
                  description: The name of the Workflow.
                  type: string
                  maxLength: 63
                  x-kubernetes-validations:
                    - {rule: self == oldSelf, message: a version cannot change its workflow}
                hash:
                  description: The content hash.
                  type: string
                  maxLength: 64
                  pattern: '^[0-9a-f]{64}$'
                  x-kubernetes-validations:
                    - {rule: self == oldSelf, message: a version cannot change its hash; edit the Workflow instead}
                entrypoint:
                  description: The workflow function, or graph.json for a graph.
                  type: string
                  minLength: 1
                  maxLength: 512
                image:
                  description: An image built FROM Outlast's. By default, the release's own.
                  type: string
                  maxLength: 512
                  pattern: '^\S*$'
                release:
                  description: The release of Outlast in the image. The operator sets it, also after a hotfix.
                  type: string
                  maxLength: 64
                workflowSet:
                  description: Set by the operator to the WorkflowSet whose shared workers run this source.
                  type: string
                  maxLength: 63
                files:
                  description: Source files by path. They are mounted in /workflow, where the workers then run.
                  type: object
                  maxProperties: 200
                  additionalProperties: {type: string, maxLength: 250000}
                  x-kubernetes-map-type: atomic
                  x-kubernetes-validations:
                    - rule: self.all(path, !path.matches('(^|/)[.]{0,2}(/|$)'))
                      message: each path must be relative and name a file, without ".", ".." or "//" in it
                    - rule: self.map(path, size(self[path])).sum() <= 250000
                      message: the files have more than 250,000 characters; build an image instead
                template:
                  description: Settings for the pods of workers and Jobs, merged over the release's defaults, in Kubernetes' format.
                  type: object
                  x-kubernetes-map-type: atomic
                  properties:
                    labels:
                      description: Labels of the pods.
                      <<: &strings
                        type: object
                        additionalProperties: {type: string}
                    annotations:
                      description: Annotations of the pods.
                      <<: *strings
                    env:
                      description: The container's environment variables.
                      <<: &objects
                        type: array
                        items: &object
                          type: object
                          x-kubernetes-preserve-unknown-fields: true
                    envFrom:
                      description: Secrets and ConfigMaps that become environment variables.
                      <<: *objects
                    resources:
                      description: The container's requests and limits.
                      <<: *object
                    volumeMounts:
                      description: The container's mounts. Only they and /tmp are writable.
                      <<: *objects
                    imagePullPolicy:
                      description: When the image is pulled.
                      type: string
                      enum: [Always, IfNotPresent, Never]
                    containerSecurityContext:
                      description: Merged over a security context that passes Pod Security restricted.
                      <<: *object
                    initContainers:
                      description: >-
                        Containers that run before the worker or the Job's command. One with restartPolicy Always is a
                        sidecar, and runs beside it.
                      <<: *objects
                    volumes:
                      description: The pod's volumes.
                      <<: *objects
                    serviceAccountName:
                      description: The pod's service account. Its token is not mounted.
                      type: string
                    imagePullSecrets:
                      description: Secrets for pulling the image.
                      <<: *objects
                    securityContext:
                      description: Merged over the pod's security context.
                      <<: *object
                    nodeSelector:
                      description: Labels that the pod's node must have.
                      <<: *strings
                    affinity:
                      description: The pod's affinities.
                      <<: *object
                    tolerations:
                      description: The pod's tolerations.
                      <<: *objects
                    topologySpreadConstraints:
                      description: How pods spread over the cluster.
                      <<: *objects
                    priorityClassName:
                      description: The pod's priority class.
                      type: string
                    runtimeClassName:
                      description: The pod's runtime class.
                      type: string
                    terminationGracePeriodSeconds:
                      description: A stopping worker gives its activities 5 seconds less than this to finish. Default 30.
                      type: integer
                      minimum: 10
            status:
              description: Written by the operator.
              type: object
              properties:
                phase:
                  description: The version's lifecycle phase.
                  type: string
                  enum: [Pending, Canary, Current, Draining, Retired, Failed]
                phaseSince:
                  description: When it entered that phase.
                  <<: &time {type: string, format: date-time}
                message:
                  description: What the drain waits for, why the version failed, or what it waits for.
                  type: string
                conditions:
                  description: Stalled, while its workers cannot start or an action for it keeps failing.
                  type: array
                  items:
                    type: object
                    required: [type, status]
                    properties:
                      type: {type: string, enum: [Stalled]}
                      status: {type: string, enum: ["True"]}
                      reason: {type: string}
                      message: {type: string}
                      lastTransitionTime: *time
                openRuns:
                  description: Runs of this version that have not ended.
                  type: integer
                runs:
                  description: Those runs by status.
                  type: object
                  additionalProperties: {type: integer}
                  x-kubernetes-map-type: atomic
                oldestRun:
                  description: The id and start of the oldest of them.
                  <<: &record
                    type: object
                    x-kubernetes-preserve-unknown-fields: true
                    x-kubernetes-map-type: atomic
                nextWake:
                  description: The next timer of a version that is draining or parked.
                  <<: *time
                moves:
                  description: How many runs moved to the current version, how many stayed, and why.
                  <<: *record
                overdue:
                  description: Whether it still drains after the Workflow's drain.deadline.
                  type: boolean
                replicas:
                  description: Its workers.
                  type: integer
                parked:
                  description: Whether its workers are stopped until a run needs them.
                  type: boolean
                idleSince:
                  description: Since when no run has needed a worker.
                  <<: *time
                surplusSince:
                  description: Since when it has had more workers than its runs need.
                  <<: *time
                changes:
                  description: The functions and constants that differ from the version that was current before it.
                  type: string
                imagePinned:
                  description: Whether its image is named by digest. One that was loaded straight onto a node is not.
                  type: boolean
                serving:
                  description: The last source whose workers became ready.
                  <<: *record
                roll:
                  description: How far a new source has come in replacing the workers, or why it was refused.
                  <<: *record
                cause:
                  description: Why the version failed.
                  <<: *record
