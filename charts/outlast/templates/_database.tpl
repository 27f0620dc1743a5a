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

{{- /* The Secret that holds the database's URL: its name and key. */}}
{{- define "outlast.databaseSecret" -}}
name: {{ .Values.database.existingSecret | default "outlast-postgres" | quote }}
key: {{ empty .Values.database.existingSecret | ternary "url" .Values.database.secretKey | quote }}
{{- end }}

{{- /* What a pod needs beside the URL to reach Postgres: env, volumes and volumeMounts. */}}
{{- define "outlast.databaseSettings" -}}
{{- $tls := .Values.database.tls }}
{{- if and (eq $tls.mode "verify-ca" | or $tls.clientCertificate) (not $tls.existingSecret) }}
{{- fail "database.tls needs certificates: set database.tls.existingSecret to a Secret that holds them" }}
{{- end }}
{{- if and (not .Values.database.existingSecret) (has $tls.mode (list "require" "verify-ca" "verify-full")) }}
{{- fail "the bundled Postgres does not serve TLS: set database.existingSecret, or leave database.tls.mode empty" }}
{{- end -}}
env:
  - {name: OUTLAST_DATABASE_SCHEMA, value: {{ include "outlast.schema" . | quote }}}
  {{- with $tls.mode }}
  - {name: OUTLAST_DATABASE_SSLMODE, value: {{ . }}}
  {{- end }}
  {{- if $tls.existingSecret }}
  - {name: OUTLAST_DATABASE_SSLROOTCERT, value: /etc/outlast/database/ca.crt}
  {{- else if eq $tls.mode "verify-full" }}
  - {name: OUTLAST_DATABASE_SSLROOTCERT, value: system}
  {{- end }}
  {{- if $tls.clientCertificate }}
  - {name: OUTLAST_DATABASE_SSLCERT, value: /etc/outlast/database/tls.crt}
  - {name: OUTLAST_DATABASE_SSLKEY, value: /etc/outlast/database/tls.key}
  {{- end }}
{{- with $tls.existingSecret }}
volumes:
  - {name: outlast-database, secret: {secretName: {{ quote . }}}}
volumeMounts:
  - {name: outlast-database, mountPath: /etc/outlast/database, readOnly: true}
{{- end }}
{{- end }}

{{- /* The same with the URL, for the gateway and the operator. They read it from a file, which follows a rotation. */}}
{{- define "outlast.database" -}}
{{- $settings := include "outlast.databaseSettings" . | fromYaml }}
{{- $secret := include "outlast.databaseSecret" . | fromYaml -}}
env:
  - {name: OUTLAST_DATABASE_URL, value: "file:/etc/outlast/database-url/url"}
  {{- toYaml $settings.env | nindent 2 }}
volumes:
  - name: outlast-database-url
    secret: {secretName: {{ quote $secret.name }}, items: [{key: {{ quote $secret.key }}, path: url}]}
  {{- include "outlast.items" $settings.volumes | nindent 2 }}
volumeMounts:
  - {name: outlast-database-url, mountPath: /etc/outlast/database-url, readOnly: true}
  {{- include "outlast.items" $settings.volumeMounts | nindent 2 }}
{{- end }}
