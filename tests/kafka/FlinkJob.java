import java.nio.file.Files;
import java.nio.file.Path;
import org.apache.flink.api.common.eventtime.WatermarkStrategy;
import org.apache.flink.api.common.serialization.SimpleStringSchema;
import org.apache.flink.configuration.Configuration;
import org.apache.flink.connector.kafka.source.KafkaSource;
import org.apache.flink.core.execution.JobClient;
import org.apache.flink.core.execution.SavepointFormatType;
import org.apache.flink.streaming.api.environment.StreamExecutionEnvironment;

/** A Flink job that prints a topic, on a local cluster. Its offsets are in its savepoint, and in no consumer group. */
public class FlinkJob {
  /**
   * Takes the bootstrap address, the topic and a folder. It starts from the savepoint in that folder if there is one, and
   * stops with a savepoint when a file "stop" appears there. Later runs start from the first savepoint.
   */
  public static void main(String[] arguments) throws Exception {
    Path folder = Path.of(arguments[2]);
    Path savepoint = folder.resolve("savepoint");
    Configuration configuration = new Configuration();
    for (String address : new String[] {"rest.bind-address", "jobmanager.bind-host", "taskmanager.bind-host"}) {
      configuration.setString(address, "127.0.0.1");
    }
    if (Files.exists(savepoint)) {
      configuration.setString("execution.state-recovery.path", savepoint.toUri().toString());
    }

    StreamExecutionEnvironment environment = StreamExecutionEnvironment.createLocalEnvironment(1, configuration);
    KafkaSource<String> source =
        KafkaSource.<String>builder()
            .setBootstrapServers(arguments[0])
            .setTopics(arguments[1])
            .setValueOnlyDeserializer(new SimpleStringSchema())
            .build();
    environment.fromSource(source, WatermarkStrategy.noWatermarks(), "kafka").uid("kafka").print("read");
    JobClient job = environment.executeAsync();

    while (!Files.deleteIfExists(folder.resolve("stop"))) {
      Thread.sleep(100);
    }
    String written = job.stopWithSavepoint(false, folder.toUri().toString(), SavepointFormatType.CANONICAL).get();
    if (!Files.exists(savepoint)) {
      Files.move(folder.resolve(Path.of(written).getFileName().toString()), savepoint);
    }
    System.exit(0);
  }
}
