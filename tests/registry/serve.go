package main

import (
	"bytes"
	"encoding/base64"
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"strings"

	"github.com/twmb/franz-go/pkg/sr"
	"github.com/twmb/franz-go/pkg/sr/srfake"
)

func serve(address string, secured []string) error {
	if len(secured) == 0 {
		registry := srfake.NewRegistry()
		registry.Intercept(importer(registry))
		return http.ListenAndServe(address, registry.Handler())
	}
	registry := srfake.NewRegistry(srfake.WithAuth("Basic " + base64.StdEncoding.EncodeToString([]byte(secured[0]))))
	return http.ListenAndServeTLS(address, secured[1], secured[2], registry.Handler())
}

// importer takes a schema under its own ID and version while its subject is in IMPORT mode, which srfake does not.
func importer(registry *srfake.Registry) srfake.Interceptor {
	return func(w http.ResponseWriter, r *http.Request) (handled bool) {
		subject, registers := strings.CutSuffix(strings.TrimPrefix(r.URL.Path, "/subjects/"), "/versions")
		if r.Method != http.MethodPost || !registers {
			return false
		}
		body, _ := io.ReadAll(r.Body)
		r.Body = io.NopCloser(bytes.NewReader(body))
		var wanted struct {
			sr.Schema
			ID      int `json:"id"`
			Version int `json:"version"`
		}
		mode := httptest.NewRecorder()
		registry.Handler().ServeHTTP(mode, httptest.NewRequest(http.MethodGet, "/mode/"+subject+"?defaultToGlobal=true", nil))
		if json.Unmarshal(body, &wanted) != nil || wanted.ID == 0 || !strings.Contains(mode.Body.String(), "IMPORT") {
			return false
		}
		defer func() {
			if refusal := recover(); refusal != nil {
				handled = true
				w.WriteHeader(http.StatusUnprocessableEntity)
				fmt.Fprintf(w, `{"error_code": 42205, "message": %q}`, refusal)
			}
		}()
		registry.SeedSchema(subject, wanted.Version, wanted.ID, wanted.Schema)
		fmt.Fprintf(w, `{"id": %d}`, wanted.ID)
		return true
	}
}
