{{- /*
A hook creates the Secrets once, because random values in a template would differ at each render. After an
uninstall no operator is left to remove the finalizers, so the second hook does.
*/}}
{{- $hooks := dict
      "secrets" (dict
        "when" "pre-install,pre-upgrade"
        "args" (empty .Values.database.existingSecret | ternary (list "api" "postgres") (list "api"))
        "rule" (dict "apiGroups" (list "") "resources" (list "secrets") "verbs" (list "create")))
      "release" (dict
        "when" "post-delete"
        "args" list
        "rule" (dict "apiGroups" (list "outlast.dev") "resources" (list "workflowsets" "workflows" "workflowversions") "verbs" (list "list" "patch"))) }}
{{- $values := include "outlast.hookValues" . | fromYaml }}
{{- $podName := dict "name" "OUTLAST_POD" "valueFrom" (dict "fieldRef" (dict "fieldPath" "metadata.name")) }}
{{- range $name, $hook := $hooks }}
{{- $metadata := include "outlast.metadata" (list $ $name) | fromYaml }}
{{- /* With these, a hook ends its own Job where a sidecar would keep the pod running. */}}
{{- $ownJob := list
      (dict "apiGroups" (list "") "resources" (list "pods") "verbs" (list "get"))
      (dict "apiGroups" (list "batch") "resources" (list "jobs") "resourceNames" (list $metadata.name) "verbs" (list "patch")) }}
{{- $annotations := dict
      "helm.sh/hook" $hook.when
      "helm.sh/hook-weight" "-1"
      "helm.sh/hook-delete-policy" "before-hook-creation,hook-succeeded" }}
{{- $_ := set $metadata "annotations" $annotations }}
---
apiVersion: v1
kind: ServiceAccount
metadata:
  {{- $extra := dict "annotations" (dig "serviceAccount" "annotations" dict $values) }}
  {{- merge (deepCopy $metadata) $extra | toYaml | nindent 2 }}
---
apiVersion: rbac.authorization.k8s.io/v1
kind: Role
metadata:
  {{- toYaml $metadata | nindent 2 }}
rules:
  {{- prepend $ownJob $hook.rule | toYaml | nindent 2 }}
---
apiVersion: rbac.authorization.k8s.io/v1
kind: RoleBinding
metadata:
  {{- toYaml $metadata | nindent 2 }}
roleRef: {apiGroup: rbac.authorization.k8s.io, kind: Role, name: {{ $metadata.name }}}
subjects:
  - {kind: ServiceAccount, name: {{ $metadata.name }}, namespace: {{ $.Release.Namespace | quote }}}
{{- $_ := set $annotations "helm.sh/hook-weight" "0" }}
---
apiVersion: batch/v1
kind: Job
metadata:
  {{- toYaml $metadata | nindent 2 }}
spec:
  backoffLimit: 3
  completionMode: Indexed
  completions: 1
  parallelism: 1
  template:
    metadata:
      labels:
        {{- merge (dict) $metadata.labels ($values.podLabels | default dict) | toYaml | nindent 8 }}
      annotations:
        {{- toYaml $values.podAnnotations | nindent 8 }}
    spec:
      {{- include "outlast.pod" (list $ $.Values.podSecurityContext) | nindent 6 }}
      {{- include "outlast.scheduling" $values | nindent 6 }}
      serviceAccountName: {{ $metadata.name }}
      restartPolicy: Never
      {{- include "outlast.fields" (list $values "initContainers" "volumes") | nindent 6 }}
      containers:
        - name: {{ $name }}
          {{- include "outlast.container" $ | nindent 10 }}
          command: [python, -m, outlast_operator.kube.hooks]
          args: {{ concat (list $.Release.Namespace $name) $hook.args | toJson }}
          env:
            {{- include "outlast.env" (list (list $podName) $values.env) | nindent 12 }}
          {{- include "outlast.fields" (list $values "envFrom" "volumeMounts" "resources") | nindent 10 }}
        {{- include "outlast.items" $values.extraContainers | nindent 8 }}
{{- end }}
