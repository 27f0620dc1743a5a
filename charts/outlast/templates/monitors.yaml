{{- with .Values.metrics.serviceMonitor }}
{{- if .enabled }}
---
apiVersion: monitoring.coreos.com/v1
kind: ServiceMonitor
metadata:
  {{- include "outlast.monitoringMetadata" (list $ "api" .) | nindent 2 }}
spec:
  selector:
    matchLabels:
      {{- include "outlast.selector" "api" | nindent 6 }}
  endpoints:
    - {port: http, interval: {{ quote .interval }}}
{{- end }}
{{- end }}
{{- with .Values.metrics.podMonitor }}
{{- if .enabled }}
---
apiVersion: monitoring.coreos.com/v1
kind: PodMonitor
metadata:
  {{- include "outlast.monitoringMetadata" (list $ "pods" .) | nindent 2 }}
spec:
  selector:
    matchLabels:
      app.kubernetes.io/name: outlast
    matchExpressions:
      - {key: app.kubernetes.io/component, operator: In, values: [operator, worker]}
  podMetricsEndpoints:
    - {port: metrics, interval: {{ quote .interval }}}
{{- end }}
{{- end }}
