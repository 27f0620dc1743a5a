apiVersion: v1
kind: Pod
metadata:
  {{- include "outlast.metadata" (list . "test") | nindent 2 }}
  annotations:
    helm.sh/hook: test
    helm.sh/hook-delete-policy: before-hook-creation
spec:
  {{- include "outlast.pod" (list . .Values.podSecurityContext) | nindent 2 }}
  {{- include "outlast.scheduling" .Values.api | nindent 2 }}
  automountServiceAccountToken: false
  restartPolicy: Never
  containers:
    - name: test
      {{- include "outlast.container" . | nindent 6 }}
      command: [python, -c, {{ .Files.Get "files/test-gateway.py" | quote }}]
      env:
        - name: OUTLAST_TOKEN
          valueFrom:
            secretKeyRef: {name: outlast-api, key: token}
      {{- include "outlast.fields" (list (include "outlast.hookValues" . | fromYaml) "resources") | nindent 6 }}
