// Kubernetes' own server for custom resources, and the etcd behind it, on loopback.
//
//	api-server etcd DATA_DIR CLIENT_PORT PEER_PORT
//	api-server serve TOKEN_FILE [the API server's own flags]
//
// The token "admin" may do anything. The one that TOKEN_FILE holds at that moment may only list and watch
// VirtualMachines, as the chart's role allows.
package main

import (
	"context"
	"log"
	"net/http"
	"net/url"
	"os"

	"github.com/spf13/pflag"
	"go.etcd.io/etcd/server/v3/embed"
	"k8s.io/apiextensions-apiserver/pkg/cmd/server/options"
	"k8s.io/apiserver/pkg/authentication/authenticator"
	"k8s.io/apiserver/pkg/authentication/user"
	"k8s.io/apiserver/pkg/authorization/authorizer"
	"k8s.io/apiserver/pkg/server"
)

func must(err error) {
	if err != nil {
		log.Fatal(err)
	}
}

func main() {
	if os.Args[1] == "etcd" {
		etcd(os.Args[2], os.Args[3], os.Args[4])
	} else {
		serve(os.Args[2], os.Args[3:])
	}
}

func etcd(folder, clientPort, peerPort string) {
	at := func(port string) []url.URL { return []url.URL{{Scheme: "http", Host: "127.0.0.1:" + port}} }
	config := embed.NewConfig()
	config.Dir, config.LogLevel, config.UnsafeNoFsync = folder, "error", true
	config.ListenClientUrls, config.AdvertiseClientUrls = at(clientPort), at(clientPort)
	config.ListenPeerUrls, config.AdvertisePeerUrls = at(peerPort), at(peerPort)
	config.InitialCluster = config.InitialClusterFromName(config.Name)
	running, err := embed.StartEtcd(config)
	must(err)
	must(<-running.Err())
}

func serve(tokenFile string, args []string) {
	settings := options.NewCustomResourceDefinitionsServerOptions(os.Stdout, os.Stderr)
	flags := pflag.NewFlagSet("serve", pflag.ExitOnError)
	settings.AddFlags(flags)
	must(flags.Parse(args))
	// Each of these would ask a whole kube-apiserver.
	recommended := settings.RecommendedOptions
	recommended.Authentication, recommended.Authorization, recommended.Admission = nil, nil, nil
	recommended.Features.EnablePriorityAndFairness = false
	must(settings.ServerRunOptions.ComponentGlobalsRegistry.Set())
	must(settings.Complete())
	config, err := settings.Config()
	must(err)

	config.GenericConfig.Authentication.Authenticator = authenticator.RequestFunc(
		func(request *http.Request) (*authenticator.Response, bool, error) {
			current, err := os.ReadFile(tokenFile)
			names := map[string]string{"Bearer admin": "admin", "Bearer " + string(current): "sidecar"}
			name, known := names[request.Header.Get("Authorization")]
			return &authenticator.Response{User: &user.DefaultInfo{Name: name}}, known, err
		})
	config.GenericConfig.Authorization.Authorizer = authorizer.AuthorizerFunc(
		func(_ context.Context, call authorizer.Attributes) (authorizer.Decision, string, error) {
			reads := call.GetResource() == "virtualmachines" && (call.GetVerb() == "list" || call.GetVerb() == "watch")
			if reads || call.GetUser().GetName() != "sidecar" {
				return authorizer.DecisionAllow, "", nil
			}
			return authorizer.DecisionDeny, "", nil
		})
	// The server's calls to itself.
	config.GenericConfig.LoopbackClientConfig.BearerToken = "admin"
	// It would wait for the core kinds, which nobody serves.
	config.GenericConfig.SharedInformerFactory = nil

	built, err := config.Complete().New(server.NewEmptyDelegate())
	must(err)
	must(built.GenericAPIServer.PrepareRun().RunWithContext(server.SetupSignalContext()))
}
