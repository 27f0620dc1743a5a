{{- $api := .Values.api }}
{{- $database := include "outlast.database" . | fromYaml }}
{{- $secrets := prepend $api.tokenSecrets "outlast-api" }}
{{- $accounts := list }}
{{- range $account, $scope := $api.tokenReview.serviceAccounts }}
{{- with get ($api.tokenReview.workflows | default dict) $account }}
{{- $scope = printf "%s:%s" $scope (join "," .) }}
{{- end }}
{{- $accounts = append $accounts (printf "%s=%s" $account $scope) }}
{{- end }}
{{- range $account, $_ := $api.tokenReview.workflows }}
{{- if not (hasKey $api.tokenReview.serviceAccounts $account) }}
{{- fail (printf "api.tokenReview.workflows limits %s, which is not in api.tokenReview.serviceAccounts" $account) }}
{{- end }}
{{- end }}
{{- $own := list
      (dict "name" "OUTLAST_RETENTION" "value" (include "outlast.text" $api.retention))
      (dict "name" "OUTLAST_TOKEN_DIR" "value" (printf "/etc/outlast/tokens/%s" (join ":/etc/outlast/tokens/" $secrets)))
      (dict "name" "OUTLAST_SIGNING_KEY_FILE" "value" "/etc/outlast/tokens/outlast-api/signing-key") }}
{{- if $accounts }}
{{- $own = append $own (dict "name" "OUTLAST_SERVICE_ACCOUNTS" "value" (join " " $accounts)) }}
{{- $own = append $own (dict "name" "OUTLAST_TOKEN_AUDIENCE" "value" $api.tokenReview.audience) }}
{{- end }}
{{- $env := concat $database.env (include "outlast.logEnv" . | fromYamlArray) $own }}
{{ include "outlast.serviceAccount" (list . "api") }}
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
      {{- include "outlast.scheduling" $api | nindent 6 }}
      serviceAccountName: outlast-api
      automountServiceAccountToken: {{ not (empty $accounts) }}
      topologySpreadConstraints:
        - maxSkew: 1
          topologyKey: kubernetes.io/hostname
          whenUnsatisfiable: ScheduleAnyway
          labelSelector:
            matchLabels:
              {{- include "outlast.selector" "api" | nindent 14 }}
      {{- include "outlast.fields" (list $api "initContainers") | nindent 6 }}
      containers:
        - name: api
          {{- include "outlast.container" . | nindent 10 }}
          command: [outlast, api, --migrate, --host, 0.0.0.0, --port, "8080"]
          ports:
            - {name: http, containerPort: 8080}
          env:
            {{- include "outlast.env" (list $env $api.env) | nindent 12 }}
          {{- include "outlast.fields" (list $api "envFrom") | nindent 10 }}
          volumeMounts:
            {{- range $index, $secret := $secrets }}
            - {name: tokens-{{ $index }}, mountPath: "/etc/outlast/tokens/{{ $secret }}", readOnly: true}
            {{- end }}
            {{- toYaml $database.volumeMounts | nindent 12 }}
            {{- include "outlast.items" $api.volumeMounts | nindent 12 }}
          {{- /* Not /readyz: with Postgres away, every pod would leave the Service, and none could answer 503. */}}
          {{- include "outlast.probes" (list "http" "/healthz") | nindent 10 }}
          lifecycle:
            # Requests keep arriving until every node has dropped this pod from the Service.
            preStop:
              sleep: {seconds: 5}
          resources:
            {{- toYaml $api.resources | nindent 12 }}
        {{- include "outlast.items" $api.extraContainers | nindent 8 }}
      volumes:
        {{- range $index, $secret := $secrets }}
        - {name: tokens-{{ $index }}, secret: {secretName: {{ quote $secret }}}}
        {{- end }}
        {{- toYaml $database.volumes | nindent 8 }}
        {{- include "outlast.items" $api.volumes | nindent 8 }}
