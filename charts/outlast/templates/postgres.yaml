{{- if not .Values.database.existingSecret }}
{{- $postgres := .Values.postgres }}
{{- $image := printf "%s:%s" $postgres.image.repository (include "outlast.text" $postgres.image.tag) }}
{{- /* initdb needs a name for its user id, and the official image has one only for 999. */}}
{{- $namesItsUser := ne (dig "runAsUser" 0 ($postgres.podSecurityContext | default dict) | int) 999 }}
apiVersion: v1
kind: Service
metadata:
  {{- include "outlast.metadata" (list . "postgres") | nindent 2 }}
spec:
  selector:
    {{- include "outlast.selector" "postgres" | nindent 4 }}
  ports:
    - {name: postgres, port: 5432}
---
apiVersion: apps/v1
kind: StatefulSet
metadata:
  {{- include "outlast.metadata" (list . "postgres") | nindent 2 }}
spec:
  serviceName: outlast-postgres
  selector:
    matchLabels:
      {{- include "outlast.selector" "postgres" | nindent 6 }}
  template:
    metadata:
      # No label that names a release of Outlast: an upgrade must not restart the database.
      labels:
        {{- include "outlast.selector" "postgres" | nindent 8 }}
        {{- with .Values.commonLabels }}
        {{- toYaml . | nindent 8 }}
        {{- end }}
    spec:
      {{- include "outlast.pod" (list . $postgres.podSecurityContext) | nindent 6 }}
      {{- include "outlast.scheduling" $postgres | nindent 6 }}
      automountServiceAccountToken: false
      terminationGracePeriodSeconds: 60
      {{- if $namesItsUser }}
      initContainers:
        - name: name-user
          image: {{ quote $image }}
          {{- with $postgres.image.pullPolicy }}
          imagePullPolicy: {{ . }}
          {{- end }}
          {{- include "outlast.restrictedContainer" . | nindent 10 }}
          command: [sh, -c, {{ .Files.Get "files/name-postgres-user.sh" | quote }}]
          resources:
            {{- toYaml $postgres.resources | nindent 12 }}
          volumeMounts:
            - {name: data, mountPath: /data}
            - {name: tmp, mountPath: /tmp}
      {{- end }}
      containers:
        - name: postgres
          image: {{ quote $image }}
          {{- with $postgres.image.pullPolicy }}
          imagePullPolicy: {{ . }}
          {{- end }}
          {{- include "outlast.restrictedContainer" . | nindent 10 }}
          command: [sh, -c, {{ .Files.Get "files/start-postgres.sh" | quote }}, start-postgres]
          args:
            {{- range $name, $value := $postgres.parameters }}
            - {{ printf "--%s=%s" $name (include "outlast.text" $value) | quote }}
            {{- end }}
          env:
            - {name: PGDATA, value: /data/postgres}
            - {name: PGHOST, value: /tmp}
            - {name: PGUSER, value: outlast}
          ports:
            - {name: postgres, containerPort: 5432}
          startupProbe:
            exec: {command: [pg_isready, --quiet]}
            periodSeconds: 1
            timeoutSeconds: 5
            failureThreshold: 3600
          readinessProbe:
            exec: {command: [pg_isready, --quiet]}
            timeoutSeconds: 10
          lifecycle:
            # On SIGTERM, Postgres would wait for every client to leave.
            preStop:
              exec: {command: [pg_ctl, stop, --mode, fast, --no-wait]}
          resources:
            {{- toYaml $postgres.resources | nindent 12 }}
          volumeMounts:
            - {name: data, mountPath: /data}
            - {name: tmp, mountPath: /tmp}
            - {name: password, mountPath: /etc/outlast/postgres, readOnly: true}
            {{- if $namesItsUser }}
            - {name: tmp, mountPath: /etc/passwd, subPath: passwd, readOnly: true}
            {{- end }}
      volumes:
        - {name: tmp, emptyDir: {}}
        - {name: password, secret: {secretName: outlast-postgres}}
  volumeClaimTemplates:
    - apiVersion: v1
      kind: PersistentVolumeClaim
      metadata:
        name: data
      spec:
        accessModes: [ReadWriteOnce]
        {{- with $postgres.storage.className }}
        storageClassName: {{ quote . }}
        {{- end }}
        resources:
          requests:
            storage: {{ $postgres.storage.size | quote }}
{{- end }}
