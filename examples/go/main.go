// Gets a token with Go's own OAuth 2 package. See docs/guides/get-a-token.md.
package main

import (
	"context"
	"fmt"
	"log"
	"os"

	"golang.org/x/oauth2/clientcredentials"
)

func main() {
	config := clientcredentials.Config{
		TokenURL:     "http://127.0.0.1:9193/oauth/token",
		ClientID:     "pipeline",
		ClientSecret: os.Getenv("CLIENT_SECRET"),
		Scopes:       []string{"vm:read"},
	}
	// The source keeps its token, and gets a new one when that expires.
	source := config.TokenSource(context.Background())
	token, err := source.Token()
	if err != nil {
		log.Fatal(err)
	}
	fmt.Println(token.AccessToken)
}
