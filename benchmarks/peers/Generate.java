import java.io.*;
import java.util.*;
import org.apache.kafka.common.TopicPartition;
import org.apache.kafka.metadata.placement.UsableBroker;
import org.apache.kafka.tools.reassign.ReassignPartitionsCommand;

/**
 * Runs the method behind `kafka-reassign-partitions --generate`, which otherwise needs a cluster.
 * The arguments are ID=RACK, and each line in and out is a topic, a partition and its brokers.
 */
public final class Generate {
  public static void main(String[] args) throws Exception {
    List<UsableBroker> brokers = new ArrayList<>();
    for (String arg : args) {
      String[] parts = arg.split("=");
      brokers.add(new UsableBroker(Integer.parseInt(parts[0]), Optional.of(parts[1]), false));
    }
    Map<TopicPartition, List<Integer>> current = new HashMap<>();
    for (String line : new BufferedReader(new InputStreamReader(System.in)).lines().toList()) {
      String[] words = line.split(" ");
      current.put(
          new TopicPartition(words[0], Integer.parseInt(words[1])),
          Arrays.stream(words).skip(2).map(Integer::valueOf).toList());
    }
    var method = ReassignPartitionsCommand.class.getDeclaredMethod("calculateAssignment", Map.class, List.class);
    method.setAccessible(true);
    for (var entry : ((Map<?, ?>) method.invoke(null, current, brokers)).entrySet()) {
      TopicPartition partition = (TopicPartition) entry.getKey();
      String replicas = entry.getValue().toString().replaceAll("[\\[\\],]", "");
      System.out.println(partition.topic() + " " + partition.partition() + " " + replicas);
    }
  }
}
