{{- if .Values.metrics.dashboards.enabled }}
{{- range $path, $_ := .Files.Glob "files/dashboards/*.json" }}
---
apiVersion: v1
kind: ConfigMap
metadata:
  {{- include "outlast.monitoringMetadata" (list $ (print "dashboard-" (base $path | trimSuffix ".json")) $.Values.metrics.dashboards) | nindent 2 }}
data:
  outlast-{{ base $path }}: |
    {{- $.Files.Get $path | trim | nindent 4 }}
{{- end }}
{{- end }}
