{{- with .Values.metrics.prometheusRule }}
{{- if .enabled }}
{{- $options := . }}
{{- $own := printf "namespace=%q" $.Release.Namespace }}
{{- $groups := ($.Files.Get "files/alerts.yaml" | replace `namespace=~".*"` $own | fromYaml).groups }}
{{- $unknown := .disabledAlerts }}
{{- range $group := $groups }}
{{- $kept := list }}
{{- range $rule := $group.rules }}
{{- if $rule.alert }}
{{- $unknown = without $unknown $rule.alert }}
{{- $_ := set $rule "labels" (merge (dict) $options.alertLabels $rule.labels) }}
{{- $_ := set $rule.annotations "runbook_url" (printf "%s#%s" $options.runbookUrl (lower $rule.alert)) }}
{{- end }}
{{- if not (has $rule.alert $options.disabledAlerts) }}
{{- $kept = append $kept $rule }}
{{- end }}
{{- end }}
{{- $_ := set $group "rules" $kept }}
{{- end }}
{{- if $unknown }}
{{- fail (printf "metrics.prometheusRule.disabledAlerts: there is no alert %s; docs/runbook.md names them all" (join ", " $unknown)) }}
{{- end }}
apiVersion: monitoring.coreos.com/v1
kind: PrometheusRule
metadata:
  {{- include "outlast.monitoringMetadata" (list $ "alerts" .) | nindent 2 }}
spec:
  groups:
    {{- toYaml $groups | nindent 4 }}
{{- end }}
{{- end }}
