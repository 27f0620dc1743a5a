{{- /* Takes (list root name options): metadata with the labels by which Prometheus or Grafana finds the object. */}}
{{- define "outlast.monitoringMetadata" -}}
name: outlast-{{ index . 1 }}
namespace: {{ (first .).Release.Namespace | quote }}
labels:
  {{- merge (dict) ((last .).labels | default dict) (include "outlast.labels" (list (first .) "monitoring") | fromYaml) | toYaml | nindent 2 }}
{{- with (last .).annotations }}
annotations:
  {{- toYaml . | nindent 2 }}
{{- end }}
{{- end }}
