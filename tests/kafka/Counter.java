import java.util.Properties;
import org.apache.kafka.common.serialization.Serdes;
import org.apache.kafka.streams.KafkaStreams;
import org.apache.kafka.streams.StreamsBuilder;
import org.apache.kafka.streams.kstream.Materialized;
import org.apache.kafka.streams.state.Stores;

/** A Kafka Streams application that counts by value, with a repartition topic and a changelog. */
public class Counter {
  /** Takes the bootstrap address, application ID, group protocol, topic and state folder. */
  public static void main(String[] arguments) {
    Properties properties = new Properties();
    properties.put("bootstrap.servers", arguments[0]);
    properties.put("application.id", arguments[1]);
    properties.put("group.protocol", arguments[2]);
    properties.put("state.dir", arguments[4]);
    properties.put("commit.interval.ms", "200");
    properties.put("default.key.serde", Serdes.StringSerde.class);
    properties.put("default.value.serde", Serdes.StringSerde.class);
    // With the streams protocol, the session timeout is the broker's to set.
    if (arguments[2].equals("classic")) {
      properties.put("main.consumer.session.timeout.ms", "10000");
    }

    StreamsBuilder builder = new StreamsBuilder();
    builder
        .<String, String>stream(arguments[3])
        .peek((key, value) -> System.out.println("read " + value))
        .groupBy((key, value) -> value)
        .count(Materialized.as(Stores.inMemoryKeyValueStore("counts")));
    KafkaStreams streams = new KafkaStreams(builder.build(), properties);
    Runtime.getRuntime().addShutdownHook(new Thread(streams::close));
    streams.start();
  }
}
