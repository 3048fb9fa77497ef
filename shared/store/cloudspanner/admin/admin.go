// Package admin makes databases at Spanner's emulator, as Terraform does at Google.
package admin

import (
	"context"
	"strings"
	"time"

	"cloud.google.com/go/longrunning/autogen/longrunningpb"
	"cloud.google.com/go/spanner/admin/database/apiv1/databasepb"
	"cloud.google.com/go/spanner/admin/instance/apiv1/instancepb"
	"google.golang.org/grpc"
	"google.golang.org/grpc/credentials/insecure"
	"google.golang.org/grpc/status"

	"github.com/vpkiaas/vpki/shared/endpoint"
)

// local is the name of a local stack's instance.
const local = "projects/vpki/instances/local"

// CreateInstance prepares a new emulator for CreateDatabase.
func CreateInstance(ctx context.Context, address string) error {
	return Instance{Address: address, Name: local}.Create(ctx)
}

// CreateDatabase makes a database from a schema's statements, and returns its full name.
func CreateDatabase(ctx context.Context, address, id string, statements []string) (name string, err error) {
	return Instance{Address: address, Name: local}.CreateDatabase(ctx, id, statements)
}

// Instance is a Spanner instance at an emulator.
type Instance struct {
	// Address is the emulator's, on loopback.
	Address string
	// Name has the form projects/P/instances/I.
	Name string
}

// Create makes the instance.
func (i Instance) Create(ctx context.Context) error {
	project, id, _ := strings.Cut(i.Name, "/instances/")
	return await(ctx, i.Address, func(conn *grpc.ClientConn) (*longrunningpb.Operation, error) {
		return instancepb.NewInstanceAdminClient(conn).CreateInstance(ctx, &instancepb.CreateInstanceRequest{
			Parent: project, InstanceId: id,
			Instance: &instancepb.Instance{Config: project + "/instanceConfigs/emulator-config", NodeCount: 1},
		})
	})
}

// CreateDatabase makes a database from a schema's statements, and returns its full name.
func (i Instance) CreateDatabase(ctx context.Context, id string, statements []string) (name string, err error) {
	err = await(ctx, i.Address, func(conn *grpc.ClientConn) (*longrunningpb.Operation, error) {
		return databasepb.NewDatabaseAdminClient(conn).CreateDatabase(ctx, &databasepb.CreateDatabaseRequest{
			Parent: i.Name, CreateStatement: "CREATE DATABASE `" + id + "`", ExtraStatements: statements,
		})
	})
	return i.Name + "/databases/" + id, err
}

// Migrate applies further statements to one of the instance's databases.
func (i Instance) Migrate(ctx context.Context, id string, statements []string) error {
	return await(ctx, i.Address, func(conn *grpc.ClientConn) (*longrunningpb.Operation, error) {
		return databasepb.NewDatabaseAdminClient(conn).UpdateDatabaseDdl(ctx, &databasepb.UpdateDatabaseDdlRequest{
			Database: i.Name + "/databases/" + id, Statements: statements,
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
