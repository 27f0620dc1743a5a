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
{{- with include "outlast.commonLabels" $root | fromYaml }}
{{ toYaml . }}
{{- end }}
{{- end }}

{{- /* Selectors and the operator rely on Outlast's own labels, so commonLabels cannot replace those. */}}
{{- define "outlast.commonLabels" -}}
{{- $own := "^(app.kubernetes.io/(name|component|instance|version|managed-by)|outlast.dev/.*)$" }}
{{- range $name, $_ := .Values.commonLabels }}
{{- if regexMatch $own $name }}
{{- fail (printf "commonLabels has %s, which Outlast sets itself: remove it" $name) }}
{{- end }}
{{- end -}}
{{ .Values.commonLabels | default dict | toYaml }}
{{- end }}

{{- /* Takes a list, and gives its items to go after others in a YAML list. */}}
{{- define "outlast.items" -}}
{{- with . }}
{{ toYaml . }}
{{- end }}
{{- end }}

{{- /* Takes (list values field...): those of the fields that are set. */}}
{{- define "outlast.fields" -}}
{{- $values := first . }}
{{- range $field := rest . }}
{{- with get $values $field }}
{{ dict $field . | toYaml }}
{{- end }}
{{- end }}
{{- end }}

{{- /* Takes (list own extra), two lists of variables. An extra one replaces an own one of its name. */}}
{{- define "outlast.env" -}}
{{- $extra := last . | default list }}
{{- $names := list }}
{{- range $extra }}
{{- $names = append $names .name }}
{{- end }}
{{- $env := list }}
{{- range first . }}
{{- if not (has .name $names) }}
{{- $env = append $env . }}
{{- end }}
{{- end -}}
{{ concat $env $extra | toYaml }}
{{- end }}

{{- /* Takes (list root component). */}}
{{- define "outlast.serviceAccount" -}}
apiVersion: v1
kind: ServiceAccount
metadata:
  {{- include "outlast.metadata" . | nindent 2 }}
  {{- with (get (first .).Values (last .)).serviceAccount }}
  {{- include "outlast.fields" (list . "annotations") | nindent 2 }}
  {{- end }}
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
{{- include "outlast.fields" (list . "nodeSelector" "tolerations" "affinity" "priorityClassName") }}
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

{{- /*
Takes (list port readiness), a port's name and the path of the readiness probe.
The process migrates before it listens. It may wait ten minutes for Postgres, and an hour for locks.
A Helm hook could not migrate: before the install there is no bundled Postgres, and after it no ready pod.
*/}}
{{- define "outlast.probes" -}}
startupProbe:
  httpGet: {path: /healthz, port: {{ first . }}}
  periodSeconds: 1
  timeoutSeconds: 5
  failureThreshold: 4500
readinessProbe:
  httpGet: {path: {{ last . }}, port: {{ first . }}}
  periodSeconds: 3
  timeoutSeconds: 5
  failureThreshold: 5
livenessProbe:
  httpGet: {path: /healthz, port: {{ first . }}}
  timeoutSeconds: 5
  failureThreshold: 6
{{- end }}

{{- /* The values of the hooks' pods. Where one is not set, the operator's applies. */}}
{{- define "outlast.hookValues" -}}
{{- $values := pick .Values.operator "resources" "podLabels" "podAnnotations" "nodeSelector" "tolerations" "affinity" "priorityClassName" }}
{{- range $field, $value := .Values.hooks }}
{{- if $value }}
{{- $_ := set $values $field $value }}
{{- end }}
{{- end -}}
{{ toYaml $values }}
{{- end }}
