{{- if .Values.ingress.enabled }}
{{- $ingress := .Values.ingress }}
{{- $host := required "ingress.host is empty: set it to the gateway's host name" $ingress.host }}
apiVersion: networking.k8s.io/v1
kind: Ingress
metadata:
  {{- include "outlast.metadata" (list . "api") | nindent 2 }}
  {{- with $ingress.annotations }}
  annotations:
    {{- toYaml . | nindent 4 }}
  {{- end }}
spec:
  {{- with $ingress.className }}
  ingressClassName: {{ quote . }}
  {{- end }}
  {{- with $ingress.tlsSecret }}
  tls:
    - {hosts: [{{ quote $host }}], secretName: {{ quote . }}}
  {{- end }}
  rules:
    - host: {{ quote $host }}
      http:
        paths:
          - path: /
            pathType: {{ ternary "Exact" "Prefix" (not $ingress.publishMetrics) }}
            backend:
              service: {name: outlast-api, port: {name: http}}
          {{- if not $ingress.publishMetrics }}
          {{- /* An Ingress cannot leave a path out, so this lists all but /metrics, which needs no token. */}}
          {{- range list "/runs" "/failures" "/stats" "/reviews" "/workflows" "/whoami" "/ui" "/healthz" "/readyz" "/openapi.json" }}
          - path: {{ . }}
            {{- /* ingress-nginx refuses a dot in a path of any other type. */}}
            pathType: {{ ternary "ImplementationSpecific" "Prefix" (contains "." .) }}
            backend:
              service: {name: outlast-api, port: {name: http}}
          {{- end }}
          {{- end }}
{{- end }}
