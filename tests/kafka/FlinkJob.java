import java.nio.file.Files;
import java.nio.file.Path;
import org.apache.flink.api.common.eventtime.WatermarkStrategy;
import org.apache.flink.api.common.serialization.SimpleStringSchema;
import org.apache.flink.configuration.Configuration;
import org.apache.flink.connector.kafka.source.KafkaSource;
import org.apache.flink.core.execution.JobClient;
import org.apache.flink.core.execution.SavepointFormatType;
import org.apache.flink.streaming.api.environment.StreamExecutionEnvironment;

/** A Flink job that prints a topic, on a local cluster. Only its savepoint has its offsets. */
public class FlinkJob {
  /**
   * Takes the bootstrap address, the topic and a folder. It stops with a savepoint when a file
   * "stop" appears in that folder, and later runs start from the first savepoint.
   */
  public static void main(String[] arguments) throws Exception {
    Path folder = Path.of(arguments[2]);
    Configuration configuration = new Configuration();
    configuration.setString("rest.bind-address", "127.0.0.1");
    configuration.setString("jobmanager.bind-host", "127.0.0.1");
    configuration.setString("taskmanager.bind-host", "127.0.0.1");
    Path savepoint = folder.resolve("savepoint");
    if (Files.exists(savepoint)) {
      configuration.setString("execution.state-recovery.path", savepoint.toUri().toString());
    }

    StreamExecutionEnvironment environment =
        StreamExecutionEnvironment.createLocalEnvironment(1, configuration);
    KafkaSource<String> source =
        KafkaSource.<String>builder()
            .setBootstrapServers(arguments[0])
            .setTopics(arguments[1])
            .setValueOnlyDeserializer(new SimpleStringSchema())
            .build();
    environment
        .fromSource(source, WatermarkStrategy.noWatermarks(), "kafka")
        .uid("kafka")
        .print("read");
    JobClient job = environment.executeAsync();

    while (!Files.deleteIfExists(folder.resolve("stop"))) {
      Thread.sleep(100);
    }
    String written =
        job.stopWithSavepoint(false, folder.toUri().toString(), SavepointFormatType.CANONICAL)
            .get();
    if (!Files.exists(savepoint)) {
      Files.move(folder.resolve(Path.of(written).getFileName().toString()), savepoint);
    }
    System.exit(0);
  }
}
