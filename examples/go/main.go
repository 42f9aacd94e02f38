// Holds a stream of deltas open. If it breaks, this opens another and resends by request id.
//
// Usage: go generate && go run . HOST:PORT
package main

//go:generate sh generate.sh

import (
	"context"
	"crypto/rand"
	"fmt"
	"log"
	"os"
	"time"

	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/credentials/insecure"
	"google.golang.org/grpc/keepalive"
	"google.golang.org/grpc/status"
	"google.golang.org/protobuf/proto"

	pb "trimtab/v1"
)

const (
	patience = time.Minute
	pause    = 200 * time.Millisecond
)

// A sender has one delta in flight, so that a resend cannot overtake a later delta.
type sender struct {
	client pb.ScheduleServiceClient
	stream pb.ScheduleService_StreamDeltasClient
	hangUp context.CancelFunc
}

func (s *sender) exchange(delta *pb.Delta) (*pb.StreamDeltasResponse, error) {
	if s.stream == nil {
		ctx, cancel := context.WithCancel(context.Background())
		stream, err := s.client.StreamDeltas(ctx)
		if err != nil {
			cancel()
			return nil, err
		}
		s.stream, s.hangUp = stream, cancel
	}
	defer time.AfterFunc(patience, s.hangUp).Stop()
	// If this fails, Recv says why.
	_ = s.stream.Send(&pb.StreamDeltasRequest{Delta: delta})
	reply, err := s.stream.Recv()
	if err != nil {
		s.hangUp()
		s.stream = nil
	}
	return reply, err
}

// apply stores the delta once, however often it has to be sent.
func (s *sender) apply(delta *pb.Delta) (*pb.Update, error) {
	delta.RequestId = rand.Text()
	for giveUp := time.Now().Add(patience); ; time.Sleep(pause) {
		reply, err := s.exchange(delta)
		if rejection := reply.GetRejection(); rejection != nil {
			err = status.Error(codes.Code(rejection.Code), rejection.Message)
		}
		// A proxy reports a stream that it cut as an internal error.
		code := status.Code(err)
		if (code != codes.Unavailable && code != codes.Internal) || time.Now().After(giveUp) {
			return reply.GetUpdate(), err
		}
		fmt.Println("resending:", code)
	}
}

func job(id string, size float64) *pb.Job {
	return &pb.Job{Id: id, Size: proto.Float64(size)}
}

func run(address string) error {
	connection, err := grpc.NewClient(address,
		grpc.WithTransportCredentials(insecure.NewCredentials()),
		grpc.WithKeepaliveParams(keepalive.ClientParameters{Time: 20 * time.Second}),
		grpc.WithDefaultCallOptions(grpc.MaxCallRecvMsgSize(1<<30)))
	if err != nil {
		return err
	}
	defer connection.Close()
	ctx, cancel := context.WithTimeout(context.Background(), patience)
	defer cancel()
	s, id := sender{client: pb.NewScheduleServiceClient(connection)}, "go-"+rand.Text()
	instance := &pb.Instance{Machines: []*pb.Machine{{Id: "x"}, {Id: "y"}}}
	if _, err := s.client.CreateSchedule(ctx, &pb.CreateScheduleRequest{ScheduleId: id, Instance: instance}); err != nil {
		return err
	}
	for _, delta := range []*pb.Delta{
		{UpsertJobs: []*pb.Job{job("orders", 8), job("users", 5), job("search", 4)}},
		{UpsertJobs: []*pb.Job{job("billing", 7)}},
		{UpsertMachines: []*pb.Machine{{Id: "z"}}},
	} {
		delta.ScheduleId = id
		update, err := s.apply(delta)
		if err != nil {
			return err
		}
		proof := update.Certificate
		fmt.Printf("revision %d: makespan %.0f, certified %t\n", update.Revision, proof.Makespan, proof.Certified)
		for _, move := range update.Moves {
			fmt.Printf("  %s -> %s\n", move.JobId, move.ToMachine)
		}
	}
	_, err = s.client.DeleteSchedule(ctx, &pb.DeleteScheduleRequest{ScheduleId: id})
	return err
}

func main() {
	if len(os.Args) != 2 {
		log.Fatal("usage: go run . HOST:PORT")
	}
	if err := run(os.Args[1]); err != nil {
		log.Fatal(err)
	}
}
