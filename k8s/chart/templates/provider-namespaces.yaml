{{- range $namespace := .Values.providerNamespaces }}
{{- if and $.Values.tokenService.enabled (eq .name $.Release.Namespace) }}
{{- fail (printf "%s would hold both providers and the signing key, and a provider may read its namespace's Secrets. Install into another namespace." .name) }}
{{- end }}
{{- if not $.Values.auth.jwt.jwksUrl }}
---
apiVersion: v1
kind: Secret
metadata: {{- include "authz.metadata" (list $ "virtrigaud-authz-public-key" .name) | nindent 2 }}
data:
  public-key: {{ include "authz.publicKey" $ }}
{{- end }}
---
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata: {{- include "authz.metadata" (list $ "virtrigaud-authz-providers" .name) | nindent 2 }}
spec:
  # Injected or not, so that a pod that started while the webhook was down is closed too.
  podSelector:
    matchLabels: { app.kubernetes.io/name: virtrigaud-provider, app.kubernetes.io/component: provider }
  policyTypes: [Ingress]
  ingress:
    # The manager, on any port: each Provider resource chooses its own.
    - from:
        {{- range $.Values.manager.podLabels }}
        - namespaceSelector:
            matchLabels: { kubernetes.io/metadata.name: {{ $.Values.manager.namespace | quote }} }
          podSelector:
            matchLabels: {{- toYaml . | nindent 14 }}
        {{- end }}
    # Anyone: Envoy, our metrics, and the provider's probes and metrics.
    - ports:
        - { protocol: TCP, port: 9444 }
        - { protocol: TCP, port: 9192 }
        - { protocol: TCP, port: 8080 }
{{- range .providers }}
---
apiVersion: v1
kind: Service
metadata: {{- include "authz.metadata" (list $ (printf "%s-authz" .) $namespace.name) | nindent 2 }}
spec:
  selector:
    app.kubernetes.io/name: virtrigaud-provider
    app.kubernetes.io/instance: {{ . | quote }}
    virtrigaud.io/authz: injected
  ports:
    - { name: authz, protocol: TCP, port: 9444 }
{{- end }}
{{- end }}
