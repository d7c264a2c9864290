{{- if .Values.webhook.enabled }}
{{- $jwt := .Values.auth.jwt }}
{{- $certificate := include "authz.certificate" (list . "virtrigaud-authz-webhook") }}
apiVersion: v1
kind: Secret
type: kubernetes.io/tls
metadata: {{- include "authz.metadata" (list . "virtrigaud-authz-webhook-tls") | nindent 2 }}
data: {{- $certificate | nindent 2 }}
---
apiVersion: admissionregistration.k8s.io/v1
kind: MutatingWebhookConfiguration
metadata:
  name: virtrigaud-authz
  {{- include "authz.labels" . | nindent 2 }}
webhooks:
  - name: authz.virtrigaud.io
    admissionReviewVersions: [v1]
    sideEffects: None
    # While the webhook is down a provider must still start. It then has no token port, and its NetworkPolicy stands.
    failurePolicy: Ignore
    timeoutSeconds: 5
    clientConfig:
      caBundle: {{ get (fromYaml $certificate) "ca.crt" }}
      service: { name: virtrigaud-authz-webhook, namespace: {{ .Release.Namespace | quote }}, path: /mutate, port: 9194 }
    rules:
      - { apiGroups: [""], apiVersions: [v1], resources: [pods], operations: [CREATE], scope: Namespaced }
    objectSelector:
      matchLabels: { app.kubernetes.io/name: virtrigaud-provider, app.kubernetes.io/component: provider }
    namespaceSelector:
      matchLabels: { virtrigaud.io/authz-injection: enabled }
      # Anywhere else an injected pod would wait for ever for its key and configuration. The list may not be empty.
      matchExpressions:
        - key: kubernetes.io/metadata.name
          operator: In
          values:
            {{- range .Values.providerNamespaces }}
            - {{ .name | quote }}
            {{- else }}
            - ""
            {{- end }}

{{- $args := list "webhook" (print "--image=" (include "authz.image" .)) "--config-map=token-config"
  (print "--issuer=" $jwt.issuer) (print "--audience=" $jwt.audience)
  (ternary "--public-key-secret=virtrigaud-authz-public-key" (print "--jwks-url=" $jwt.jwksUrl) (empty $jwt.jwksUrl)) }}
{{- with .Values.webhook.envoyImage }}
{{- $args = append $args (print "--envoy-image=" .) }}
{{- end }}
{{- if .Values.extraCa }}
{{- $args = append $args "--extra-ca-key=extra-ca.crt" }}
{{- end }}
{{- if .Values.revocations.url }}
{{- $args = append $args "--revocations-secret=virtrigaud-authz-revocations" }}
{{- else if .Values.revocations.file }}
{{- $args = append $args "--revocations-config-map=token-config" }}
{{- end }}
{{- include "authz.server" (dict
  "root" . "component" "webhook" "port" 9194 "protocol" "https" "replicas" .Values.webhook.replicas "args" $args
  "env" "- { name: AUTHZ_TLS_DIR, value: /etc/tls }"
  "volumes" (list (dict "name" "tls" "path" "/etc/tls" "source" (dict "secret" (dict "secretName" "virtrigaud-authz-webhook-tls"))))) }}
{{- end }}
