{{- /* Helm reads a number in a values file as a float, and would print 20260131 as 2.0260131e+07. */}}
{{- define "outlast.text" -}}
{{ kindIs "string" . | ternary . (toJson .) }}
{{- end }}

{{- define "outlast.image" -}}
{{- with .Values.image -}}
{{ .repository }}{{ if .digest }}@{{ .digest }}{{ else }}:{{ include "outlast.text" .tag | default $.Chart.AppVersion }}{{ end }}
{{- end -}}
{{- end }}

{{- /* Takes a component's name. */}}
{{- define "outlast.selector" -}}
app.kubernetes.io/name: outlast
app.kubernetes.io/component: {{ . }}
{{- end }}

{{- /* Takes (list root component). */}}
{{- define "outlast.labels" -}}
{{- $root := first . -}}
{{ include "outlast.selector" (last .) }}
app.kubernetes.io/instance: {{ $root.Release.Name | quote }}
app.kubernetes.io/version: {{ $root.Chart.AppVersion | quote }}
app.kubernetes.io/managed-by: {{ $root.Release.Service }}
{{- end }}

{{- /* Takes (list root component): the metadata of an object named after its component. */}}
{{- define "outlast.metadata" -}}
name: outlast-{{ last . }}
namespace: {{ (first .).Release.Namespace | quote }}
labels:
  {{- include "outlast.labels" . | nindent 2 }}
{{- end }}

{{- /* Takes (list root monitor port). A pod that was scraped both ways would be counted twice. */}}
{{- define "outlast.scrapeAnnotations" -}}
{{- $metrics := (first .).Values.metrics -}}
{{- if and $metrics.scrapeAnnotations (not (dig (index . 1) "enabled" false $metrics)) -}}
prometheus.io/scrape: "true"
prometheus.io/port: {{ last . | quote }}
prometheus.io/path: /metrics
{{- end -}}
{{- end }}

{{- /* Takes (list root ids): what every pod's spec starts with. */}}
{{- define "outlast.pod" -}}
# Service links would turn the Service outlast-api into OUTLAST_API_* variables.
enableServiceLinks: false
securityContext:
  {{- merge (dict "runAsNonRoot" true "seccompProfile" (dict "type" "RuntimeDefault")) (last . | default dict) | toYaml | nindent 2 }}
{{- with (first .).Values.imagePullSecrets }}
imagePullSecrets:
  {{- toYaml . | nindent 2 }}
{{- end }}
{{- end }}

{{- /* Takes a component's values. */}}
{{- define "outlast.scheduling" -}}
{{- range $field, $value := pick . "nodeSelector" "tolerations" "affinity" }}
{{- if $value }}
{{ dict $field $value | toYaml }}
{{- end }}
{{- end }}
{{- end }}

{{- define "outlast.restrictedContainer" -}}
terminationMessagePolicy: FallbackToLogsOnError
securityContext:
  allowPrivilegeEscalation: false
  readOnlyRootFilesystem: true
  capabilities:
    drop: [ALL]
{{- end }}

{{- define "outlast.container" -}}
image: {{ include "outlast.image" . | quote }}
{{- with .Values.image.pullPolicy }}
imagePullPolicy: {{ . }}
{{- end }}
{{ include "outlast.restrictedContainer" . }}
{{- end }}

{{- define "outlast.logEnv" -}}
- {name: OUTLAST_LOG_FORMAT, value: {{ .Values.logs.format }}}
- {name: OUTLAST_LOG_LEVEL, value: {{ .Values.logs.level }}}
{{- end }}

{{- /* Takes a port's name. */}}
{{- define "outlast.probes" -}}
startupProbe:
  httpGet: {path: /healthz, port: {{ . }}}
  periodSeconds: 1
  timeoutSeconds: 5
  failureThreshold: 300
readinessProbe:
  httpGet: {path: /readyz, port: {{ . }}}
  periodSeconds: 3
  timeoutSeconds: 5
  failureThreshold: 5
livenessProbe:
  httpGet: {path: /healthz, port: {{ . }}}
  timeoutSeconds: 5
  failureThreshold: 6
{{- end }}
