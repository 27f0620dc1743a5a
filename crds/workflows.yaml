apiVersion: apiextensions.k8s.io/v1
kind: CustomResourceDefinition
metadata:
  name: workflows.outlast.dev
spec:
  group: outlast.dev
  scope: Namespaced
  names:
    kind: Workflow
    plural: workflows
    singular: workflow
    shortNames: [owf]
    categories: [outlast]
  versions:
    - name: v1alpha1
      served: true
      storage: true
      subresources:
        status: {}
        scale:
          specReplicasPath: .spec.scaling.externalReplicas
          statusReplicasPath: .status.currentReplicas
          labelSelectorPath: .status.selector
      additionalPrinterColumns:
        - {name: Ready, type: string, jsonPath: '.status.conditions[?(@.type=="Ready")].status'}
        - {name: Status, type: string, jsonPath: '.status.conditions[?(@.type=="Ready")].reason'}
        - {name: Current, type: string, jsonPath: .status.currentVersionName}
        - {name: Open runs, type: integer, jsonPath: .status.openRuns}
        - {name: Draining, type: integer, jsonPath: .status.drainingVersions}
        - {name: Workers, type: integer, jsonPath: .status.replicas}
        - {name: Set, type: string, priority: 1, jsonPath: .spec.workflowSet}
        - {name: In code, type: string, priority: 1, jsonPath: .spec.member.name}
        - {name: Age, type: date, jsonPath: .metadata.creationTimestamp}
        - {name: Message, type: string, priority: 1, jsonPath: '.status.conditions[?(@.type=="Ready")].message'}
      schema:
        openAPIV3Schema:
          description: >-
            A durable workflow and the code that its new runs should take. The operator keeps a WorkflowVersion
            for each content hash of that code, with workers for as long as the version has open runs.
          type: object
          required: [spec]
          x-kubernetes-validations:
            - rule: size(self.metadata.name) <= 63
              message: a Workflow's name is also a label, so it has at most 63 characters
          properties:
            apiVersion: {type: string}
            kind: {type: string}
            metadata: {type: object}
            spec:
              description: The code to run, and how to roll it out.
              type: object
              x-kubernetes-validations:
                - rule: has(self.entrypoint) != has(self.graph) || has(self.deletedUnder) && !has(self.graph)
                  message: give either entrypoint or graph
                - rule: "!has(self.graph) || !has(self.files) || !('graph.json' in self.files)"
                  message: the graph is mounted as graph.json, so no file may have that name
              properties:
                entrypoint:
                  description: The workflow function, as package.module:function or path/file.py:function.
                  type: string
                  minLength: 1
                  maxLength: 512
                graph:
                  description: The workflow as a graph document, in place of an entrypoint.
                  type: object
                  x-kubernetes-preserve-unknown-fields: true
                image:
                  description: An image built FROM Outlast's. By default, the release's own.
                  type: string
                  maxLength: 512
                  pattern: '^\S*$'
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
                scaling:
                  description: How many workers each version has.
                  type: object
                  x-kubernetes-validations:
                    - rule: "(has(self.minReplicas) ? self.minReplicas : 1) <= (has(self.maxReplicas) ? self.maxReplicas : 10)"
                      message: minReplicas is above maxReplicas (which is 10 by default)
                  properties:
                    minReplicas:
                      description: Fewest workers of a version that takes new runs. With 0 it parks when idle. Default 1.
                      type: integer
                      minimum: 0
                    maxReplicas:
                      description: Most workers of a version that takes new runs. Default 10.
                      type: integer
                      minimum: 1
                    draining:
                      description: The bounds of versions that only finish their open runs.
                      type: object
                      x-kubernetes-validations:
                        - rule: "!has(self.minReplicas) || self.minReplicas <= (has(self.maxReplicas) ? self.maxReplicas : 10)"
                          message: minReplicas is above maxReplicas (which is 10 by default)
                      properties:
                        minReplicas:
                          description: Fewest workers. Above 0, draining versions never park. Default 0.
                          type: integer
                          minimum: 0
                        maxReplicas:
                          description: Most workers. Default 10.
                          type: integer
                          minimum: 1
                    runsPerReplica:
                      description: Runnable and running runs per worker. Default 200.
                      type: integer
                      minimum: 1
                    scaleDownAfter:
                      description: How long a surplus of workers lasts before up to half of them stop. Default 5m.
                      <<: &duration
                        x-kubernetes-int-or-string: true
                        minimum: 0
                        pattern: '^([0-9]+(\.[0-9]+)?|([0-9]+(\.[0-9]+)? ?(ms|[smhdw]) ?)+)$'
                    parkAfter:
                      description: How long a version is idle before its last worker stops. Default 1m.
                      <<: *duration
                    wakeAhead:
                      description: How long before its next timer a parked version starts a worker. Default 30s.
                      <<: *duration
                    external:
                      description: Leaves the replicas to an HPA or KEDA, which targets the Workflow or its Deployments. Default false.
                      type: boolean
                    externalReplicas:
                      description: >-
                        Set by an autoscaler that targets the Workflow, so leave it out of manifests. With external,
                        the workers of the version that takes new runs. Default 1.
                      type: integer
                      minimum: 0
                      default: 1
                rollout:
                  description: How a new version is rolled out.
                  type: object
                  properties:
                    steps:
                      description: The canary's steps. Without any, a version takes all new runs once its workers are ready.
                      type: array
                      maxItems: 100
                      items:
                        type: object
                        required: [weight]
                        properties:
                          weight:
                            description: The percentage of new runs that the canary takes.
                            type: integer
                            minimum: 0
                            maximum: 100
                          pause:
                            description: The minimum duration of the canary step. Default 0.
                            <<: *duration
                          manual:
                            description: The canary step lasts until `outlast versions promote`. Default false.
                            type: boolean
                    analysis:
                      description: How the canary's failed runs, failed attempts and blocked runs are judged.
                      type: object
                      properties:
                        minRuns:
                          description: Ended runs that the canary needs before it can pass a canary step. Default 20.
                          type: integer
                          minimum: 1
                        tolerancePercent:
                          description: Percentage points by which a rate may exceed the current version's. Default 5.
                          type: integer
                          minimum: 0
                          maximum: 100
                    replaySample:
                      description: >-
                        Open runs that are replayed against a new source with the same hash before it replaces a
                        version's workers. 0 skips the replay. Default 50.
                      type: integer
                      minimum: 0
                    progressDeadline:
                      description: How long a Job may take, and workers may take to become ready. Default 10m.
                      <<: *duration
                openRuns:
                  description: >-
                    Pin leaves open runs on their version. MoveWhenCompatible moves those that replay cleanly on
                    the current code. Default Pin.
                  type: string
                  enum: [Pin, MoveWhenCompatible]
                drain:
                  description: A bound on how long an old version drains.
                  type: object
                  properties:
                    deadline:
                      description: Counted from when the version stopped taking new runs. By default there is none.
                      <<: *duration
                    onDeadline:
                      description: What then happens to its open runs. Default Warn.
                      type: string
                      enum: [Warn, Move, Cancel]
                deletionPolicy:
                  description: >-
                    What deleting the Workflow does to open runs. Drain waits for them, Cancel cancels them, and
                    Orphan leaves them in Postgres without workers. Default Drain.
                  type: string
                  enum: [Drain, Cancel, Orphan]
                deletedUnder:
                  description: >-
                    Set by the operator, in place of entrypoint or graph, to the deletionPolicy of a deleted Workflow.
                    Applying the manifest again puts those back, which undoes the deletion.
                  type: string
                workflowSet:
                  description: Set by the operator to the WorkflowSet whose shared workers run this source.
                  type: string
                  maxLength: 63
                member:
                  description: Set by that WorkflowSet. It holds the name that POST /runs takes, and what inspection found.
                  type: object
                  x-kubernetes-preserve-unknown-fields: true
                  x-kubernetes-map-type: atomic
                historyLimit:
                  description: Retired WorkflowVersions to keep. Default 10.
                  type: integer
                  minimum: 0
                schedules:
                  description: Scheduled runs. A schedule here replaces one of the same name in the code.
                  type: array
                  maxItems: 100
                  x-kubernetes-list-type: map
                  x-kubernetes-list-map-keys: [name]
                  items:
                    type: object
                    required: [name]
                    x-kubernetes-validations:
                      - {rule: has(self.cron) != has(self.every), message: give either cron or every}
                    properties:
                      name:
                        description: The schedule's name, unique within the workflow.
                        type: string
                        minLength: 1
                        maxLength: 63
                      cron:
                        description: Minute, hour, day of month, month and day of week, or a word such as @daily.
                        type: string
                      timezone:
                        description: The IANA zone in which cron is read. Default UTC.
                        type: string
                      every:
                        description: An interval of whole seconds, in place of cron.
                        <<: *duration
                      input:
                        description: The input of each run.
                        x-kubernetes-preserve-unknown-fields: true
                      overlap:
                        description: >-
                          While the last run is open, Skip starts none, Allow starts one anyway, Queue starts one when
                          it ends, and Replace cancels it. Default Skip.
                        type: string
                        enum: [Skip, Allow, Queue, Replace]
                      missed:
                        description: Which of the times that passed during an outage still fire. Default Latest.
                        type: string
                        enum: [Skip, Latest, All]
                      suspend:
                        description: Starts no runs while true. Default false.
                        type: boolean
            status:
              description: Written by the operator.
              type: object
              default: {observedGeneration: 0}
              properties:
                observedGeneration:
                  description: The generation of the spec that this status describes.
                  type: integer
                currentVersion:
                  description: The content hash that new runs take.
                  type: string
                currentVersionName:
                  description: The name of that hash's WorkflowVersion and Deployment.
                  type: string
                selector:
                  description: Selects the pods of the current version.
                  type: string
                currentReplicas:
                  description: Workers of the current version.
                  type: integer
                autoscaled:
                  description: Whether an autoscaler has set scaling.externalReplicas.
                  type: boolean
                strandedVersions:
                  description: Versions that have open runs or take new ones, and cannot get a worker.
                  type: integer
                openRuns:
                  description: Open runs of all versions.
                  type: integer
                replicas:
                  description: Workers of all versions.
                  type: integer
                drainingVersions:
                  description: Old versions that still have open runs.
                  type: integer
                conditions:
                  description: Ready, Reconciling and Stalled. One of them is true.
                  type: array
                  items:
                    type: object
                    required: [type, status]
                    properties:
                      type: {type: string, enum: [Ready, Reconciling, Stalled]}
                      status: {type: string, enum: ["True", "False"]}
                      reason: {type: string}
                      message: {type: string}
                      lastTransitionTime: {type: string, format: date-time}
                      observedGeneration: {type: integer}
                target:
                  description: What inspection found in the spec's source.
                  <<: &record
                    type: object
                    x-kubernetes-preserve-unknown-fields: true
                    x-kubernetes-map-type: atomic
                setback:
                  description: Why this generation of the spec did not roll out.
                  <<: *record
                canary:
                  description: The canary's hash, step and weight.
                  <<: *record
                stagedRoll:
                  description: How far a new source with the current hash has come in proving itself beside the old.
                  <<: *record
                database:
                  description: The id and name of the schema in Postgres that holds its runs.
                  <<: *record
                declaredSchedules:
                  description: The schedules that the serving code declares.
                  type: array
                  items: *record
