{{- $api := .Values.api }}
{{- $database := include "outlast.database" . | fromYaml }}
{{- $secrets := prepend $api.tokenSecrets "outlast-api" }}
{{- $accounts := list }}
{{- range $account, $scope := $api.tokenReview.serviceAccounts }}
{{- $accounts = append $accounts (printf "%s=%s" $account $scope) }}
{{- end }}
apiVersion: v1
kind: ServiceAccount
metadata:
  {{- include "outlast.metadata" (list . "api") | nindent 2 }}
{{- if $accounts }}
---
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRoleBinding
metadata:
  name: outlast-api-{{ .Release.Namespace }}
  labels:
    {{- include "outlast.labels" (list . "api") | nindent 4 }}
roleRef: {apiGroup: rbac.authorization.k8s.io, kind: ClusterRole, name: "system:auth-delegator"}
subjects:
  - {kind: ServiceAccount, name: outlast-api, namespace: {{ .Release.Namespace | quote }}}
{{- end }}
---
apiVersion: v1
kind: Service
metadata:
  {{- include "outlast.metadata" (list . "api") | nindent 2 }}
  {{- with $api.service.annotations }}
  annotations:
    {{- toYaml . | nindent 4 }}
  {{- end }}
spec:
  type: {{ $api.service.type }}
  selector:
    {{- include "outlast.selector" "api" | nindent 4 }}
  ports:
    - {name: http, port: 80, targetPort: http}
---
apiVersion: apps/v1
kind: Deployment
metadata:
  {{- include "outlast.metadata" (list . "api") | nindent 2 }}
spec:
  replicas: {{ $api.replicas }}
  strategy:
    rollingUpdate: {maxUnavailable: 0, maxSurge: 1}
  selector:
    matchLabels:
      {{- include "outlast.selector" "api" | nindent 6 }}
  template:
    metadata:
      labels:
        {{- merge (include "outlast.labels" (list . "api") | fromYaml) $api.podLabels | toYaml | nindent 8 }}
      annotations:
        {{- merge (dict) $api.podAnnotations (include "outlast.scrapeAnnotations" (list . "serviceMonitor" 8080) | fromYaml) | toYaml | nindent 8 }}
    spec:
      {{- include "outlast.pod" (list . .Values.podSecurityContext) | nindent 6 }}
      {{- include "outlast.scheduling" $api | indent 6 }}
      serviceAccountName: outlast-api
      automountServiceAccountToken: {{ not (empty $accounts) }}
      topologySpreadConstraints:
        - maxSkew: 1
          topologyKey: kubernetes.io/hostname
          whenUnsatisfiable: ScheduleAnyway
          labelSelector:
            matchLabels:
              {{- include "outlast.selector" "api" | nindent 14 }}
      initContainers:
        {{- include "outlast.migrate" (list . $api.resources) | nindent 8 }}
      containers:
        - name: api
          {{- include "outlast.container" . | nindent 10 }}
          command: [outlast, api, --host, 0.0.0.0, --port, "8080"]
          ports:
            - {name: http, containerPort: 8080}
          env:
            {{- toYaml $database.env | nindent 12 }}
            {{- include "outlast.logEnv" . | nindent 12 }}
            - {name: OUTLAST_RETENTION, value: {{ include "outlast.text" $api.retention | quote }}}
            - {name: OUTLAST_TOKEN_DIR, value: "/etc/outlast/tokens/{{ join ":/etc/outlast/tokens/" $secrets }}"}
            - {name: OUTLAST_SIGNING_KEY_FILE, value: /etc/outlast/tokens/outlast-api/signing-key}
            {{- if $accounts }}
            - {name: OUTLAST_SERVICE_ACCOUNTS, value: {{ join " " $accounts | quote }}}
            - {name: OUTLAST_TOKEN_AUDIENCE, value: {{ $api.tokenReview.audience | quote }}}
            {{- end }}
            {{- with $api.env }}
            {{- toYaml . | nindent 12 }}
            {{- end }}
          volumeMounts:
            {{- range $index, $secret := $secrets }}
            - {name: tokens-{{ $index }}, mountPath: "/etc/outlast/tokens/{{ $secret }}", readOnly: true}
            {{- end }}
            {{- with $database.volumeMounts }}
            {{- toYaml . | nindent 12 }}
            {{- end }}
          {{- include "outlast.probes" "http" | nindent 10 }}
          lifecycle:
            # Requests keep arriving until every node has dropped this pod from the Service.
            preStop:
              sleep: {seconds: 5}
          resources:
            {{- toYaml $api.resources | nindent 12 }}
      volumes:
        {{- range $index, $secret := $secrets }}
        - {name: tokens-{{ $index }}, secret: {secretName: {{ quote $secret }}}}
        {{- end }}
        {{- with $database.volumes }}
        {{- toYaml . | nindent 8 }}
        {{- end }}
