{{/* Under Istio the manager's calls are checked too. It sends no token, and forgets VMs if it is denied. */}}
{{- define "authz.checkManagerIdentity" -}}
{{- $manager := .Values.manager }}
{{- $listed := list }}
{{- range .Values.config.principals }}
{{- $listed = append $listed (regexReplaceAll "^spiffe://[^/]+" .principal "") }}
{{- end }}
{{- $accounts := compact (list $manager.serviceAccount) }}
{{- range $pod := (lookup "v1" "Pod" $manager.namespace "").items }}
{{- range $labels := $manager.podLabels }}
{{- if deepEqual (merge (deepCopy $labels) ($pod.metadata.labels | default dict)) $pod.metadata.labels }}
{{- $accounts = append $accounts $pod.spec.serviceAccountName }}
{{- end }}
{{- end }}
{{- end }}
{{- $prefix := printf "/ns/%s/sa/" $manager.namespace }}
{{- $advice := "so Istio's checks would deny it, and it would forget VMs. Start with config.mode: shadow, or list" }}
{{- range $accounts }}
{{- if not (has (print $prefix .) $listed) }}
{{- fail (printf "the manager is not under config.principals, %s spiffe://cluster.local%s%s." $advice $prefix .) }}
{{- end }}
{{- else }}
{{- /* Its Deployment is called virtrigaud-manager, but its service account is not. */}}
{{- if not (contains $prefix (without $listed (print $prefix "virtrigaud-manager") | join " ")) }}
{{- fail (printf "the manager is not under config.principals, %s spiffe://cluster.local%svirtrigaud (Helm) or %svirtrigaud-controller-manager (kustomize). If it runs elsewhere or as virtrigaud-manager, set manager.namespace or manager.serviceAccount." $advice $prefix $prefix) }}
{{- end }}
{{- end }}
{{- end }}

{{/* What only the cluster can tell about the Istio workloads. */}}
{{- define "authz.checkIstioCluster" -}}
{{- if include "authz.seesCluster" . }}
{{- range .Values.mesh.istio.workloads }}
{{- if eq (dig "metadata" "labels" "istio.io/dataplane-mode" "" (lookup "v1" "Namespace" "" .namespace)) "ambient" }}
{{- fail (printf "%s is in Istio's ambient mode, which drops a CUSTOM policy that selects pods. Give it sidecars, or use the webhook." .namespace) }}
{{- end }}
{{- end }}
{{- $authorizer := lookup "apps/v1" "Deployment" .Release.Namespace "virtrigaud-authz-shared" }}
{{- $first := first .Values.mesh.istio.workloads }}
{{- $isAttached := lookup "security.istio.io/v1" "AuthorizationPolicy" $first.namespace (printf "%s-authz" $first.name) }}
{{- if and .Values.mesh.istio.attach (not $isAttached) (not (dig "status" "availableReplicas" 0 $authorizer)) }}
{{- fail "the policy would arrive before the authorizer is ready, and the manager would get 503. Install with --set mesh.istio.attach=false --wait, then upgrade without it." }}
{{- end }}
{{- end }}
{{- end }}

{{/* The name of another's policy of a kind on a route, for (list root kind route), where Helm can read the cluster. */}}
{{- define "authz.rivalPolicy" -}}
{{- $route := index . 2 }}
{{- $rivals := list }}
{{- range $policy := (lookup "gateway.envoyproxy.io/v1alpha1" (index . 1) $route.namespace "").items }}
{{- $targets := append (.spec.targetRefs | default list) (.spec.targetRef | default dict) }}
{{- range .spec.targetSelectors }}
{{- if eq .kind "GRPCRoute" }}
{{- $labels := dig "metadata" "labels" dict (lookup "gateway.networking.k8s.io/v1" "GRPCRoute" $route.namespace $route.name) }}
{{- if deepEqual (merge (deepCopy (.matchLabels | default dict)) $labels) $labels }}
{{- $targets = append $targets (dict "kind" "GRPCRoute" "name" $route.name) }}
{{- end }}
{{- end }}
{{- end }}
{{- range $targets }}
{{- if and (eq (printf "%s/%s" .kind .name) (print "GRPCRoute/" $route.name)) (ne $policy.metadata.name (printf "%s-authz" $route.name)) }}
{{- $rivals = append $rivals $policy.metadata.name }}
{{- end }}
{{- end }}
{{- end }}
{{- uniq $rivals | join ", " }}
{{- end }}

{{/* Before 1.8, Envoy Gateway rejects or drops fields that we set. */}}
{{- define "authz.checkGatewayVersion" -}}
{{- with lookup "apiextensions.k8s.io/v1" "CustomResourceDefinition" "" "securitypolicies.gateway.envoyproxy.io" }}
{{- if not (dig "schema" "openAPIV3Schema" "properties" "spec" "properties" "mergeType" "" (first .spec.versions)) }}
{{- fail "this Envoy Gateway is older than 1.8, and would drop parts of the SecurityPolicy. Upgrade it and its CRDs." }}
{{- end }}
{{- end }}
{{- end }}
