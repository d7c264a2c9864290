# Envoy beside a caller that sends no token. It gets one from the token service, keeps it fresh, and adds it to each call.
#
#   caller -> 127.0.0.1:9445 Envoy -> provider.example:9444, the Envoy in front of the provider
#                              `----> issuer.example:9193, virtrigaud-authz issuer
#
# Whoever reaches the listener acts as this client, so keep it on loopback. The filter is alpha in Envoy.
static_resources:
  secrets:
    - name: client-secret
      generic_secret:
        secret: { filename: /etc/caller/client-secret }
  listeners:
    - name: caller
      address:
        socket_address: { address: 127.0.0.1, port_value: 9445 }
      filter_chains:
        - filters:
            - name: envoy.filters.network.http_connection_manager
              typed_config:
                "@type": type.googleapis.com/envoy.extensions.filters.network.http_connection_manager.v3.HttpConnectionManager
                stat_prefix: caller
                codec_type: HTTP2
                # Provider calls run for up to 30 minutes in silence.
                stream_idle_timeout: 3600s
                route_config:
                  virtual_hosts:
                    - name: provider
                      domains: ["*"]
                      routes:
                        - match: { prefix: / }
                          route: { cluster: provider, timeout: 0s }
                http_filters:
                  - name: envoy.filters.http.credential_injector
                    typed_config:
                      "@type": type.googleapis.com/envoy.extensions.filters.http.credential_injector.v3.CredentialInjector
                      overwrite: true
                      credential:
                        name: envoy.http.injected_credentials.oauth2
                        typed_config:
                          "@type": type.googleapis.com/envoy.extensions.http.injected_credentials.oauth2.v3.OAuth2
                          token_endpoint: { cluster: issuer, uri: "https://issuer.example/oauth/token", timeout: 5s }
                          # Until the first token arrives, calls fail as UNAUTHENTICATED.
                          token_fetch_retry_interval: 1s
                          client_credentials:
                            client_id: manager
                            client_secret: { name: client-secret }
                  - name: envoy.filters.http.router
                    typed_config:
                      "@type": type.googleapis.com/envoy.extensions.filters.http.router.v3.Router
  clusters:
    - name: issuer
      type: STRICT_DNS
      dns_lookup_family: V4_PREFERRED
      load_assignment:
        cluster_name: issuer
        endpoints:
          - lb_endpoints:
              - endpoint: { address: { socket_address: { address: issuer.example, port_value: 9193 } } }
      transport_socket:
        name: envoy.transport_sockets.tls
        typed_config:
          "@type": type.googleapis.com/envoy.extensions.transport_sockets.tls.v3.UpstreamTlsContext
          common_tls_context:
            validation_context:
              trusted_ca: { filename: /etc/caller/ca.crt }
              # Envoy checks no name unless told to.
              match_typed_subject_alt_names: [{ san_type: DNS, matcher: { exact: issuer.example } }]
    - name: provider
      type: STRICT_DNS
      dns_lookup_family: V4_PREFERRED
      load_assignment:
        cluster_name: provider
        endpoints:
          - lb_endpoints:
              - endpoint: { address: { socket_address: { address: provider.example, port_value: 9444 } } }
      typed_extension_protocol_options:
        envoy.extensions.upstreams.http.v3.HttpProtocolOptions:
          "@type": type.googleapis.com/envoy.extensions.upstreams.http.v3.HttpProtocolOptions
          explicit_http_config: { http2_protocol_options: {} }
      transport_socket:
        name: envoy.transport_sockets.tls
        typed_config:
          "@type": type.googleapis.com/envoy.extensions.transport_sockets.tls.v3.UpstreamTlsContext
          common_tls_context:
            alpn_protocols: [h2]
            validation_context:
              trusted_ca: { filename: /etc/caller/ca.crt }
              match_typed_subject_alt_names: [{ san_type: DNS, matcher: { exact: provider.example } }]
