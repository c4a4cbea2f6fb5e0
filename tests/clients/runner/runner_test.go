// Package runner reads a CI secret as GitLab Runner does, with the same client library.
// test_go_client.py starts the server, provisions the project, and passes the settings in the environment.
package runner

import (
	"context"
	"errors"
	"net/http"
	"os"
	"testing"

	"github.com/openbao/openbao/api/v2"
)

func setting(t *testing.T, name string) string {
	t.Helper()
	value := os.Getenv(name)
	if value == "" {
		t.Fatalf("%s is not set: run this through pytest", name)
	}
	return value
}

// fetch makes a new client for one secret, which logs in inline and never retries.
func fetch(t *testing.T, jwt, name string) (*api.Secret, error) {
	t.Helper()
	config := api.DefaultConfig()
	config.Address = setting(t, "RUNNER_URL")
	config.MaxRetries = 0
	if err := config.ConfigureTLS(&api.TLSConfig{CACert: setting(t, "RUNNER_CA")}); err != nil {
		t.Fatal(err)
	}
	client, err := api.NewClient(config)
	if err != nil {
		t.Fatal(err)
	}
	namespace := setting(t, "RUNNER_NAMESPACE")
	login := map[string]any{"role": "all_pipelines", "jwt": jwt}
	client, err = client.WithInlineAuth(namespace+"/auth/pipeline_jwt/cel/login", login)
	if err != nil {
		t.Fatal(err)
	}
	return client.Logical().ReadWithContext(context.Background(), namespace+"/secrets/kv/data/explicit/"+name)
}

func expectRefusal(t *testing.T, secret *api.Secret, err error, status int) {
	t.Helper()
	var refusal *api.ResponseError
	if secret != nil || !errors.As(err, &refusal) || refusal.StatusCode != status {
		t.Fatalf("expected status %d and no secret, got %v and %v", status, secret, err)
	}
}

func TestAJobReadsItsSecret(t *testing.T) {
	secret, err := fetch(t, setting(t, "RUNNER_JWT"), "DEPLOY_KEY")
	if err != nil || secret == nil {
		t.Fatalf("got %v and %v", secret, err)
	}
	data, _ := secret.Data["data"].(map[string]any)
	if want := setting(t, "RUNNER_VALUE"); data["value"] != want {
		t.Fatalf("got %q, want %q", data["value"], want)
	}
}

func TestAJobCannotReadAnotherEnvironmentsSecret(t *testing.T) {
	secret, err := fetch(t, setting(t, "RUNNER_JWT"), "PRODUCTION_KEY")
	expectRefusal(t, secret, err, http.StatusForbidden)
}

func TestAnotherProjectsJobCannotLogIn(t *testing.T) {
	secret, err := fetch(t, setting(t, "RUNNER_FOREIGN_JWT"), "DEPLOY_KEY")
	expectRefusal(t, secret, err, http.StatusBadRequest)
}
