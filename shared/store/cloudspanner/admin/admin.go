// Package admin makes databases at Spanner's emulator, as Terraform does at Google.
package admin

import (
	"context"
	"path"
	"time"

	"cloud.google.com/go/longrunning/autogen/longrunningpb"
	"cloud.google.com/go/spanner/admin/database/apiv1/databasepb"
	"cloud.google.com/go/spanner/admin/instance/apiv1/instancepb"
	"google.golang.org/grpc"
	"google.golang.org/grpc/credentials/insecure"
	"google.golang.org/grpc/status"

	"github.com/vpkiaas/vpki/shared/endpoint"
)

const (
	project  = "projects/vpki"
	instance = project + "/instances/local"
)

// CreateInstance prepares a new emulator for CreateDatabase.
func CreateInstance(ctx context.Context, address string) error {
	return await(ctx, address, func(conn *grpc.ClientConn) (*longrunningpb.Operation, error) {
		return instancepb.NewInstanceAdminClient(conn).CreateInstance(ctx, &instancepb.CreateInstanceRequest{
			Parent: project, InstanceId: path.Base(instance),
			Instance: &instancepb.Instance{Config: project + "/instanceConfigs/emulator-config", NodeCount: 1},
		})
	})
}

// CreateDatabase makes a database from a schema's statements, and returns its full name.
func CreateDatabase(ctx context.Context, address, id string, statements []string) (name string, err error) {
	return instance + "/databases/" + id, await(ctx, address, func(conn *grpc.ClientConn) (*longrunningpb.Operation, error) {
		return databasepb.NewDatabaseAdminClient(conn).CreateDatabase(ctx, &databasepb.CreateDatabaseRequest{
			Parent: instance, CreateStatement: "CREATE DATABASE `" + id + "`", ExtraStatements: statements,
		})
	})
}

func await(ctx context.Context, address string, begin func(*grpc.ClientConn) (*longrunningpb.Operation, error)) error {
	if err := endpoint.Check(address); err != nil {
		return err
	}
	conn, err := grpc.NewClient("passthrough:///"+address, grpc.WithNoProxy(), grpc.WithTransportCredentials(insecure.NewCredentials()))
	if err != nil {
		return err
	}
	defer conn.Close()
	operation, err := begin(conn)
	for err == nil && !operation.GetDone() {
		time.Sleep(5 * time.Millisecond)
		operation, err = longrunningpb.NewOperationsClient(conn).GetOperation(ctx, &longrunningpb.GetOperationRequest{Name: operation.GetName()})
	}
	if err != nil {
		return err
	}
	return status.ErrorProto(operation.GetError())
}
