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
        "rule" (dict "apiGroups" (list "outlast.dev") "resources" (list "workflows" "workflowversions") "verbs" (list "list" "patch"))) }}
{{- range $name, $hook := $hooks }}
{{- $metadata := include "outlast.metadata" (list $ $name) | fromYaml }}
{{- $annotations := dict
      "helm.sh/hook" $hook.when
      "helm.sh/hook-weight" "-1"
      "helm.sh/hook-delete-policy" "before-hook-creation,hook-succeeded" }}
{{- $_ := set $metadata "annotations" $annotations }}
---
apiVersion: v1
kind: ServiceAccount
metadata:
  {{- toYaml $metadata | nindent 2 }}
---
apiVersion: rbac.authorization.k8s.io/v1
kind: Role
metadata:
  {{- toYaml $metadata | nindent 2 }}
rules:
  {{- list $hook.rule | toYaml | nindent 2 }}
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
  template:
    metadata:
      labels:
        {{- merge (dict) $metadata.labels $.Values.operator.podLabels | toYaml | nindent 8 }}
      annotations:
        {{- toYaml $.Values.operator.podAnnotations | nindent 8 }}
    spec:
      {{- include "outlast.pod" (list $ $.Values.podSecurityContext) | nindent 6 }}
      {{- include "outlast.scheduling" $.Values.operator | indent 6 }}
      serviceAccountName: {{ $metadata.name }}
      restartPolicy: Never
      containers:
        - name: {{ $name }}
          {{- include "outlast.container" $ | nindent 10 }}
          command: [python, -m, outlast_operator.kube.hooks]
          args: {{ concat (list $.Release.Namespace $name) $hook.args | toJson }}
          resources:
            {{- toYaml $.Values.operator.resources | nindent 12 }}
{{- end }}
