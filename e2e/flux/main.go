// Command flux judges a Kubernetes object as Flux's health checks do, with Flux's own libraries.
//
// Its argument is a JSON file with the `object` and, optionally, the `expressions` of one entry in a Kustomization's
// healthCheckExprs. Without expressions it uses kstatus, as Flux does by default and as Helm 4 does for --wait. It
// prints the status, such as Current, InProgress or Failed.
package main

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"os"

	"github.com/fluxcd/cli-utils/pkg/kstatus/status"
	"github.com/fluxcd/pkg/apis/kustomize"
	"github.com/fluxcd/pkg/runtime/cel"
	"k8s.io/apimachinery/pkg/apis/meta/v1/unstructured"
)

type input struct {
	Object      *unstructured.Unstructured        `json:"object"`
	Expressions *kustomize.HealthCheckExpressions `json:"expressions"`
}

func judge(arguments []string) (*status.Result, error) {
	if len(arguments) != 1 {
		return nil, errors.New("usage: flux FILE")
	}
	content, err := os.ReadFile(arguments[0])
	if err != nil {
		return nil, err
	}
	var given input
	if err := json.Unmarshal(content, &given); err != nil {
		return nil, err
	}
	if given.Expressions == nil {
		return status.Compute(given.Object)
	}
	evaluator, err := cel.NewStatusEvaluator(given.Expressions)
	if err != nil {
		return nil, err
	}
	return evaluator.Evaluate(context.Background(), given.Object)
}

func main() {
	result, err := judge(os.Args[1:])
	if err != nil {
		fmt.Fprintln(os.Stderr, err)
		os.Exit(1)
	}
	fmt.Println(result.Status)
}
