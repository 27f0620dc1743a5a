{{- range $component := list "api" "operator" }}
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  {{- include "outlast.metadata" (list $ $component) | nindent 2 }}
spec:
  maxUnavailable: 1
  unhealthyPodEvictionPolicy: AlwaysAllow
  selector:
    matchLabels:
      {{- include "outlast.selector" $component | nindent 6 }}
{{- end }}
