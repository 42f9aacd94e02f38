// A client made from protos/ alone. Usage: npm install && node client.mjs [HOST:PORT]
import { randomUUID } from "node:crypto";
import { fileURLToPath } from "node:url";
import { promisify } from "node:util";
import grpc from "@grpc/grpc-js";
import loader from "@grpc/proto-loader";

const definition = loader.loadSync("trimtab/v1/schedule.proto", {
  includeDirs: [fileURLToPath(new URL("../../protos", import.meta.url))],
  longs: Number,
  defaults: true,
});
const { ScheduleService } = grpc.loadPackageDefinition(definition).trimtab.v1;
const client = new ScheduleService(
  process.argv[2] ?? "127.0.0.1:50051",
  grpc.credentials.createInsecure(),
  { "grpc.max_receive_message_length": -1, "grpc.keepalive_time_ms": 20_000 },
);
const call = (method, request) => promisify(client[method]).call(client, request);

const scheduleId = `node-${randomUUID()}`;
await call("CreateSchedule", {
  scheduleId,
  instance: {
    machines: [{ id: "a" }, { id: "b" }],
    jobs: [8, 7, 6, 5, 4, 3, 2, 1].map((size) => ({ id: `job-${size}`, size })),
  },
});

// Deltas may be sent ahead. Each gets one reply, in order, and a rejection leaves the stream open.
const stream = client.StreamDeltas();
for (const change of [
  { upsertMachines: [{ id: "c" }] },
  { upsertJobs: [{ id: "job-0", size: -1 }] },
  { removeJobs: ["job-8"] },
]) {
  stream.write({ delta: { scheduleId, requestId: randomUUID(), ...change } });
}
stream.end();

for await (const { update, rejection } of stream) {
  if (rejection) {
    console.log(`rejected: ${rejection.message}`);
    continue;
  }
  const { makespan, certified } = update.certificate;
  console.log(`revision ${update.revision}: makespan ${makespan}, certified ${certified}`);
  for (const move of update.moves) {
    console.log(`  ${move.jobId}: ${move.fromMachine} -> ${move.toMachine}`);
  }
}

await call("DeleteSchedule", { scheduleId });
client.close();
