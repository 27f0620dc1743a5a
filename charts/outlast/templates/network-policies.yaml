{{- if .Values.networkPolicy.enabled }}
{{- $ours := list (dict "podSelector" (dict "matchLabels" (dict "app.kubernetes.io/name" "outlast"))) }}
{{- $scrapers := .Values.networkPolicy.metricsFrom }}
{{- $allowed := dict
      "api" (list 8080 (concat $ours .Values.networkPolicy.apiFrom $scrapers))
      "operator" (list 9090 $scrapers)
      "worker" (list 9090 $scrapers) }}
{{- if not .Values.database.existingSecret }}
{{- $_ := set $allowed "postgres" (list 5432 $ours) }}
{{- end }}
{{- range $component, $rule := $allowed }}
---
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  {{- include "outlast.metadata" (list $ $component) | nindent 2 }}
spec:
  podSelector:
    matchLabels:
      {{- include "outlast.selector" $component | nindent 6 }}
  policyTypes: [Ingress]
  {{- /* A rule with no peers would let everyone in. */}}
  {{- with last $rule }}
  ingress:
    - ports:
        - port: {{ first $rule }}
      from:
        {{- toYaml . | nindent 8 }}
  {{- end }}
{{- end }}
{{- end }}
