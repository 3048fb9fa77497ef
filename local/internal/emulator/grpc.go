package emulator

import (
	"errors"
	"io"
	"net"

	"cloud.google.com/go/spanner/apiv1/spannerpb"
	"google.golang.org/grpc"
	"google.golang.org/grpc/credentials/insecure"
)

// maxMessage is the size of Spanner's largest commit.
const maxMessage = 100 << 20

// serve runs a server on a free loopback port until it is stopped.
func serve(server *grpc.Server) (endpoint string, err error) {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		return "", err
	}
	go func() { _ = server.Serve(listener) }()
	return listener.Addr().String(), nil
}

func dial(addr string) (*grpc.ClientConn, error) {
	return grpc.NewClient("passthrough:///"+addr, grpc.WithNoProxy(),
		grpc.WithTransportCredentials(insecure.NewCredentials()),
		grpc.WithDefaultCallOptions(grpc.MaxCallRecvMsgSize(maxMessage)))
}

// collect receives the whole result of a streaming read.
func collect(stream spannerpb.Spanner_StreamingReadClient, err error) ([]*spannerpb.PartialResultSet, error) {
	var parts []*spannerpb.PartialResultSet
	for err == nil {
		var part *spannerpb.PartialResultSet
		if part, err = stream.Recv(); err == nil {
			parts = append(parts, part)
		}
	}
	if !errors.Is(err, io.EOF) {
		return nil, err
	}
	return parts, nil
}
