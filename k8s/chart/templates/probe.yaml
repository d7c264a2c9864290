{{- /* `helm test`. No token is sent, so it needs no CA, and checks that a stranger is kept out. */}}
{{- $probes := list }}
{{- $own := "virtrigaud-provider-%s-%s.%s.svc:%v" }}
{{- if .Values.webhook.enabled }}
{{- range $namespace := .Values.providerNamespaces }}
{{- range .providers }}
{{- $provider := printf $own $namespace.name . $namespace.name ($namespace.providerPort | default 9443) }}
{{- $probes = append $probes (list (printf "%s-authz.%s.svc:9444" . $namespace.name) (print "--provider-address=" $provider)) }}
{{- end }}
{{- end }}
{{- end }}
{{- $istio := .Values.mesh.istio }}
{{- $unprobed := list }}
{{- range concat $istio.workloads .Values.mesh.envoyGateway.routes }}
{{- $sendsBodies := ternary (or (include "authz.needs" $ | fromYaml).bodies $istio.sendBodies) .gateway (has . $istio.workloads) }}
{{- if .address }}
{{- $flags := list (ternary "" "--skip-bodies" (not (empty $sendsBodies))) (ternary "" (print "--provider-address=" .providerAddress) (empty .providerAddress)) }}
{{- $probes = append $probes (prepend (compact $flags) .address) }}
{{- else }}
{{- $unprobed = append $unprobed .name }}
{{- end }}
{{- end }}
{{- $commands := list }}
{{- range $probes }}
{{- $commands = append $commands (concat (list "virtrigaud-authz" "probe" "--insecure") .) }}
{{- end }}
{{- if or $unprobed (not $probes) }}
{{- /* A test that looked at nothing must not pass. */}}
{{- $message := ternary "nothing to probe. List providers under providerNamespaces." (printf "not probed: %s. Give each an address." (join ", " $unprobed)) (empty $unprobed) }}
{{- $commands = append $commands (list "sh" "-c" "echo \"$0\"; exit 1" $message) }}
{{- end }}
apiVersion: v1
kind: Pod
metadata: {{- include "authz.metadata" (list . "virtrigaud-authz-probe") | nindent 2 }}
  annotations:
    helm.sh/hook: test
    # An Istio sidecar of the older kind would keep the pod from ever finishing.
    sidecar.istio.io/nativeSidecar: "true"
spec:
  restartPolicy: Never
  automountServiceAccountToken: false
  {{- with .Values.imagePullSecrets }}
  imagePullSecrets: {{- toYaml . | nindent 4 }}
  {{- end }}
  containers:
    {{- range $index, $command := $commands }}
    - name: probe-{{ $index }}
      image: {{ include "authz.image" $ | quote }}
      command: {{ slice $command 0 1 | toJson }}
      args: {{ rest $command | toJson }}
      resources: {{- toYaml $.Values.resources | nindent 8 }}
      securityContext: {{- include "authz.securityContext" $ | nindent 8 }}
    {{- end }}
