# What the sidecar does for the benchmark's calls, as OPA-Envoy would be told to do it.
package envoy.authz

default allow := {"allowed": false, "http_status": 401}

http := input.attributes.request.http

claims := payload if {
	[scheme, token] := split(http.headers.authorization, " ")
	lower(scheme) == "bearer"
	[valid, _, payload] := io.jwt.decode_verify(token, {
		"cert": data.public_key,
		"alg": "RS256",
		"iss": "virtrigaud-manager",
		"aud": "virtrigaud-provider",
	})
	valid
}

scopes := {scope | some scope in split(claims.scope, " "); scope in data.tenants[claims.tenant]}

allow := {
	"allowed": true,
	"headers": {
		"x-virtrigaud-subject": claims.sub,
		"x-virtrigaud-tenant": claims.tenant,
		"x-virtrigaud-provider": claims.provider,
		"x-virtrigaud-scopes": concat(" ", scopes),
		"x-virtrigaud-token-id": claims.jti,
	},
	"request_headers_to_remove": ["authorization"],
} if {
	claims.provider == "vsphere"
	some scope in scopes
	scope in {"admin", data.methods[http.path]}
}
