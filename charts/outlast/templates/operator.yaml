{{- $operator := .Values.operator }}
{{- $database := include "outlast.database" . | fromYaml }}
{{- $release := dict
      "env" (include "outlast.logEnv" . | fromYamlArray)
      "annotations" (include "outlast.scrapeAnnotations" (list . "podMonitor" 9090) | fromYaml)
      "securityContext" (.Values.podSecurityContext | default dict)
      "imagePullSecrets" .Values.imagePullSecrets }}
{{- with .Values.image.pullPolicy }}
{{- $_ := set $release "imagePullPolicy" . }}
{{- end }}
{{- $defaults := toYaml (dict
      "image" (include "outlast.image" .)
      "database" $database
      "templates" (list $release (.Values.workers.template | default dict))) }}
apiVersion: v1
kind: ConfigMap
metadata:
  {{- include "outlast.metadata" (list . "operator") | nindent 2 }}
data:
  worker-defaults.yaml: |
    {{- $defaults | nindent 4 }}
---
apiVersion: apps/v1
kind: Deployment
metadata:
  {{- include "outlast.metadata" (list . "operator") | nindent 2 }}
spec:
  replicas: {{ $operator.replicas }}
  selector:
    matchLabels:
      {{- include "outlast.selector" "operator" | nindent 6 }}
  template:
    metadata:
      labels:
        {{- merge (include "outlast.labels" (list . "operator") | fromYaml) $operator.podLabels | toYaml | nindent 8 }}
      annotations:
        {{- merge (dict "outlast.dev/defaults" (sha256sum $defaults)) $operator.podAnnotations (include "outlast.scrapeAnnotations" (list . "podMonitor" 9090) | fromYaml) | toYaml | nindent 8 }}
    spec:
      {{- include "outlast.pod" (list . .Values.podSecurityContext) | nindent 6 }}
      {{- include "outlast.scheduling" $operator | indent 6 }}
      serviceAccountName: outlast-operator
      initContainers:
        {{- include "outlast.migrate" (list . $operator.resources) | nindent 8 }}
      containers:
        - name: operator
          {{- include "outlast.container" . | nindent 10 }}
          command: [outlast, operator, --host, 0.0.0.0, --port, "9090"]
          ports:
            - {name: metrics, containerPort: 9090}
          env:
            {{- toYaml $database.env | nindent 12 }}
            {{- include "outlast.logEnv" . | nindent 12 }}
            - {name: OUTLAST_NAMESPACE, value: {{ .Release.Namespace | quote }}}
            - {name: OUTLAST_WORKER_DEFAULTS, value: /etc/outlast/operator/worker-defaults.yaml}
            {{- with $operator.env }}
            {{- toYaml . | nindent 12 }}
            {{- end }}
          volumeMounts:
            - {name: settings, mountPath: /etc/outlast/operator, readOnly: true}
            {{- with $database.volumeMounts }}
            {{- toYaml . | nindent 12 }}
            {{- end }}
          {{- include "outlast.probes" "metrics" | nindent 10 }}
          resources:
            {{- toYaml $operator.resources | nindent 12 }}
      volumes:
        - {name: settings, configMap: {name: outlast-operator}}
        {{- with $database.volumes }}
        {{- toYaml . | nindent 8 }}
        {{- end }}
