{{- define "outlast.schema" -}}
{{- if .Values.database.schema -}}
{{ .Values.database.schema }}
{{- else if not .Values.database.existingSecret -}}
outlast
{{- else if gt (len .Release.Namespace) 40 -}}
outlast_{{ .Release.Namespace | replace "-" "_" | trunc 29 }}_{{ sha256sum .Release.Namespace | trunc 10 }}
{{- else -}}
outlast_{{ .Release.Namespace | replace "-" "_" }}
{{- end -}}
{{- end }}

{{- /* What a pod needs to reach Postgres: env, volumes and volumeMounts. */}}
{{- define "outlast.database" -}}
{{- $tls := .Values.database.tls }}
{{- if and (hasPrefix "verify" $tls.mode | or $tls.clientCertificate) (not $tls.existingSecret) }}
{{- fail "database.tls needs certificates: set database.tls.existingSecret to a Secret that holds them" }}
{{- end }}
{{- if and (not .Values.database.existingSecret) (has $tls.mode (list "require" "verify-ca" "verify-full")) }}
{{- fail "the bundled Postgres does not serve TLS: set database.existingSecret, or leave database.tls.mode empty" }}
{{- end -}}
env:
  - name: OUTLAST_DATABASE_URL
    valueFrom:
      secretKeyRef:
        name: {{ .Values.database.existingSecret | default "outlast-postgres" | quote }}
        key: {{ empty .Values.database.existingSecret | ternary "url" .Values.database.secretKey | quote }}
  - {name: OUTLAST_DATABASE_SCHEMA, value: {{ include "outlast.schema" . | quote }}}
  {{- with $tls.mode }}
  - {name: PGSSLMODE, value: {{ . }}}
  {{- end }}
  {{- if $tls.existingSecret }}
  - {name: PGSSLROOTCERT, value: /etc/outlast/database/ca.crt}
  {{- end }}
  {{- if $tls.clientCertificate }}
  - {name: PGSSLCERT, value: /etc/outlast/database/tls.crt}
  - {name: PGSSLKEY, value: /etc/outlast/database/tls.key}
  {{- end }}
{{- with $tls.existingSecret }}
volumes:
  - {name: outlast-database, secret: {secretName: {{ quote . }}}}
volumeMounts:
  - {name: outlast-database, mountPath: /etc/outlast/database, readOnly: true}
{{- end }}
{{- end }}

{{- /*
Takes (list root resources). The migration is not a Helm hook, because either kind would deadlock:
a pre-install hook waits for the bundled Postgres, and a post-install hook for pods that wait for the schema.
*/}}
{{- define "outlast.migrate" -}}
{{- $root := first . }}
{{- $database := include "outlast.database" $root | fromYaml -}}
- name: migrate
  {{- include "outlast.container" $root | nindent 2 }}
  command: [outlast, migrate, --wait, 10m]
  {{- pick $database "env" "volumeMounts" | toYaml | nindent 2 }}
  resources:
    {{- last . | toYaml | nindent 4 }}
{{- end }}
