{{- $operator := .Values.operator }}
{{- $database := include "outlast.database" . | fromYaml }}
{{- $release := dict
      "env" (include "outlast.logEnv" . | fromYamlArray)
      "annotations" (include "outlast.scrapeAnnotations" (list . "podMonitor" 9090) | fromYaml)
      "securityContext" (.Values.podSecurityContext | default dict)
      "imagePullSecrets" .Values.imagePullSecrets }}
{{- with .Values.image.pullPolicy }}
{{- $_ := set $release "imagePullPolicy" . }}
{{- end }}
{{- with .Values.commonLabels }}
{{- $_ := set $release "labels" . }}
{{- end }}
{{- $secret := include "outlast.databaseSecret" . | fromYaml }}
{{- $forWorkers := include "outlast.databaseSettings" . | fromYaml }}
{{- $url := dict "name" "OUTLAST_DATABASE_URL" "valueFrom" (dict "secretKeyRef" $secret) }}
{{- $_ := set $forWorkers "env" (prepend $forWorkers.env $url) }}
{{- $defaults := toYaml (dict
      "image" (include "outlast.image" .)
      "database" $forWorkers
      "databaseSecret" $secret
      "templates" (list $release (.Values.workers.template | default dict))) }}
{{- $env := concat $database.env $release.env (list
      (dict "name" "OUTLAST_NAMESPACE" "value" .Release.Namespace)
      (dict "name" "OUTLAST_WORKER_DEFAULTS" "value" "/etc/outlast/operator/worker-defaults.yaml")) }}
apiVersion: v1
kind: ConfigMap
metadata:
  {{- include "outlast.metadata" (list . "operator") | nindent 2 }}
data:
  worker-defaults.yaml: |
    {{- $defaults | nindent 4 }}
---
apiVersion: apps/v1
kind: Deployment
metadata:
  {{- include "outlast.metadata" (list . "operator") | nindent 2 }}
spec:
  replicas: {{ $operator.replicas }}
  selector:
    matchLabels:
      {{- include "outlast.selector" "operator" | nindent 6 }}
  template:
    metadata:
      labels:
        {{- merge (include "outlast.labels" (list . "operator") | fromYaml) $operator.podLabels | toYaml | nindent 8 }}
      annotations:
        {{- merge (dict "outlast.dev/defaults" (sha256sum $defaults)) $operator.podAnnotations (include "outlast.scrapeAnnotations" (list . "podMonitor" 9090) | fromYaml) | toYaml | nindent 8 }}
    spec:
      {{- include "outlast.pod" (list . .Values.podSecurityContext) | nindent 6 }}
      {{- include "outlast.scheduling" $operator | nindent 6 }}
      serviceAccountName: outlast-operator
      {{- include "outlast.fields" (list $operator "initContainers") | nindent 6 }}
      containers:
        - name: operator
          {{- include "outlast.container" . | nindent 10 }}
          command: [outlast, operator, --migrate, --host, 0.0.0.0, --port, "9090"]
          ports:
            - {name: metrics, containerPort: 9090}
          env:
            {{- include "outlast.env" (list $env $operator.env) | nindent 12 }}
          {{- include "outlast.fields" (list $operator "envFrom") | nindent 10 }}
          volumeMounts:
            - {name: settings, mountPath: /etc/outlast/operator, readOnly: true}
            {{- toYaml $database.volumeMounts | nindent 12 }}
            {{- include "outlast.items" $operator.volumeMounts | nindent 12 }}
          {{- include "outlast.probes" (list "metrics" "/readyz") | nindent 10 }}
          resources:
            {{- toYaml $operator.resources | nindent 12 }}
        {{- include "outlast.items" $operator.extraContainers | nindent 8 }}
      volumes:
        - {name: settings, configMap: {name: outlast-operator}}
        {{- toYaml $database.volumes | nindent 8 }}
        {{- include "outlast.items" $operator.volumes | nindent 8 }}
