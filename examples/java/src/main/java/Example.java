import io.grpc.Grpc;
import io.grpc.InsecureChannelCredentials;
import io.grpc.ManagedChannel;
import io.grpc.Status;
import io.grpc.StatusException;
import io.grpc.stub.BlockingClientCall;
import java.time.Instant;
import java.util.List;
import java.util.UUID;
import java.util.concurrent.TimeUnit;
import java.util.concurrent.TimeoutException;
import trimtab.v1.*;

/**
 * Holds a stream of deltas open. If it breaks, this opens another and resends by request id.
 *
 * <p>Usage: mvn -q compile exec:java -Dexec.args=HOST:PORT
 */
public final class Example {
  private static final int PATIENCE_SECONDS = 60;
  private static final int PAUSE_MILLIS = 200;

  private final ScheduleServiceGrpc.ScheduleServiceBlockingV2Stub client;
  private BlockingClientCall<StreamDeltasRequest, StreamDeltasResponse> stream;

  private Example(ManagedChannel channel) {
    client = ScheduleServiceGrpc.newBlockingV2Stub(channel);
  }

  /** One delta is in flight at a time, so that a resend cannot overtake a later delta. */
  private StreamDeltasResponse exchange(Delta delta) throws StatusException, InterruptedException {
    stream = stream == null ? client.streamDeltas() : stream;
    StreamDeltasResponse reply = null;
    try {
      stream.write(StreamDeltasRequest.newBuilder().setDelta(delta).build());
      reply = stream.read(PATIENCE_SECONDS, TimeUnit.SECONDS);
    } catch (TimeoutException silence) {
      throw Status.UNAVAILABLE.withCause(silence).asException();
    } finally {
      if (reply == null) {
        stream.cancel("no reply", null);
        stream = null;
      }
    }
    if (reply == null) {
      throw Status.UNAVAILABLE.withDescription("the stream ended").asException();
    }
    return reply;
  }

  /** Stores the delta once, however often it has to be sent. */
  private Update apply(Delta.Builder change) throws StatusException, InterruptedException {
    Delta delta = change.setRequestId(UUID.randomUUID().toString()).build();
    Instant giveUp = Instant.now().plusSeconds(PATIENCE_SECONDS);
    while (true) {
      Status status;
      try {
        StreamDeltasResponse reply = exchange(delta);
        if (reply.hasUpdate()) {
          return reply.getUpdate();
        }
        Rejection rejection = reply.getRejection();
        status = Status.fromCodeValue(rejection.getCode()).withDescription(rejection.getMessage());
      } catch (StatusException broken) {
        status = broken.getStatus();
      }
      // A proxy reports a stream that it cut as an internal error.
      boolean passing = List.of(Status.Code.UNAVAILABLE, Status.Code.INTERNAL).contains(status.getCode());
      if (!passing || Instant.now().isAfter(giveUp)) {
        throw status.asException();
      }
      System.out.println("resending: " + status.getCode());
      Thread.sleep(PAUSE_MILLIS);
    }
  }

  private static Job job(String id, double size) {
    return Job.newBuilder().setId(id).setSize(size).build();
  }

  private static Machine machine(String id) {
    return Machine.newBuilder().setId(id).build();
  }

  private void run() throws StatusException, InterruptedException {
    String id = "java-" + UUID.randomUUID();
    var once = client.withDeadlineAfter(PATIENCE_SECONDS, TimeUnit.SECONDS);
    var instance = Instance.newBuilder().addMachines(machine("x")).addMachines(machine("y"));
    once.createSchedule(CreateScheduleRequest.newBuilder().setScheduleId(id).setInstance(instance).build());
    var first = List.of(job("orders", 8), job("users", 5), job("search", 4));
    for (Delta.Builder change :
        List.of(
            Delta.newBuilder().addAllUpsertJobs(first),
            Delta.newBuilder().addUpsertJobs(job("billing", 7)),
            Delta.newBuilder().addUpsertMachines(machine("z")))) {
      Update update = apply(change.setScheduleId(id));
      Certificate proof = update.getCertificate();
      System.out.printf(
          "revision %d: makespan %.0f, certified %b%n",
          update.getRevision(), proof.getMakespan(), proof.getCertified());
      for (Move move : update.getMovesList()) {
        System.out.printf("  %s -> %s%n", move.getJobId(), move.getToMachine());
      }
    }
    once.deleteSchedule(DeleteScheduleRequest.newBuilder().setScheduleId(id).build());
  }

  public static void main(String[] args) throws StatusException, InterruptedException {
    ManagedChannel channel =
        Grpc.newChannelBuilder(args[0], InsecureChannelCredentials.create())
            .keepAliveTime(20, TimeUnit.SECONDS)
            .maxInboundMessageSize(1 << 30)
            .build();
    try {
      new Example(channel).run();
    } finally {
      channel.shutdownNow();
    }
  }
}
