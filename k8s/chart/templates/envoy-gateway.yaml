{{- $namespaces := list }}
{{- range .Values.mesh.envoyGateway.routes }}
{{- $namespaces = append $namespaces .namespace }}
---
apiVersion: gateway.envoyproxy.io/v1alpha1
kind: SecurityPolicy
metadata: {{- include "authz.metadata" (list $ (printf "%s-authz" .name) .namespace) | nindent 2 }}
spec:
  targetRefs:
    - { group: gateway.networking.k8s.io, kind: GRPCRoute, name: {{ .name | quote }} }
  extAuth:
    failOpen: false
    statusOnError: 503
    timeout: 2s
    {{- with .provider }}
    contextExtensions:
      - { name: provider, type: Value, value: {{ . | quote }} }
    {{- end }}
    grpc:
      backendRefs:
        - { name: virtrigaud-authz-shared, namespace: {{ $.Release.Namespace | quote }}, port: 9191 }
      backendSettings:
        # Keeps one caller's cancellations from failing other callers' checks; see docs/envoy.md.
        circuitBreaker: { maxRequestsPerConnection: 1000 }
{{- end }}
{{- range uniq $namespaces }}
---
apiVersion: gateway.networking.k8s.io/v1beta1
kind: ReferenceGrant
metadata: {{- include "authz.metadata" (list $ (printf "virtrigaud-authz-from-%s" .)) | nindent 2 }}
spec:
  from:
    - { group: gateway.envoyproxy.io, kind: SecurityPolicy, namespace: {{ . | quote }} }
  to:
    - { group: "", kind: Service, name: virtrigaud-authz-shared }
{{- end }}
