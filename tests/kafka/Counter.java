import java.util.Arrays;
import java.util.Properties;
import org.apache.kafka.common.serialization.Serdes;
import org.apache.kafka.streams.KafkaStreams;
import org.apache.kafka.streams.StreamsBuilder;
import org.apache.kafka.streams.kstream.Materialized;

/** A Kafka Streams application that counts by value, with a repartition topic and a changelog. */
public class Counter {
  /** Takes the bootstrap address, application ID, topic, state folder and any NAME=VALUE. */
  public static void main(String[] arguments) {
    Properties properties = new Properties();
    properties.put("bootstrap.servers", arguments[0]);
    properties.put("application.id", arguments[1]);
    properties.put("state.dir", arguments[3]);
    properties.put("commit.interval.ms", "200");
    properties.put("default.key.serde", Serdes.StringSerde.class);
    properties.put("default.value.serde", Serdes.StringSerde.class);
    for (String property : Arrays.copyOfRange(arguments, 4, arguments.length)) {
      String[] nameAndValue = property.split("=", 2);
      properties.put(nameAndValue[0], nameAndValue[1]);
    }
    // With the streams protocol, the session timeout is the broker's to set.
    if (!"streams".equals(properties.get("group.protocol"))) {
      properties.put("main.consumer.session.timeout.ms", "4000");
      properties.put("main.consumer.heartbeat.interval.ms", "500");
    }

    StreamsBuilder builder = new StreamsBuilder();
    builder
        .<String, String>stream(arguments[2])
        .peek((key, value) -> System.out.println("read " + value))
        .groupBy((key, value) -> value)
        .count(Materialized.as("counts"))
        .toStream()
        .foreach((value, count) -> System.out.println("count " + value + " " + count));
    KafkaStreams streams = new KafkaStreams(builder.build(), properties);
    Runtime.getRuntime().addShutdownHook(new Thread(streams::close));
    streams.start();
  }
}
