import java.util.Properties;
import org.apache.kafka.common.serialization.Serdes;
import org.apache.kafka.streams.KafkaStreams;
import org.apache.kafka.streams.StreamsBuilder;
import org.apache.kafka.streams.kstream.Materialized;
import org.apache.kafka.streams.state.Stores;

/** A Kafka Streams application that counts a topic's records by value, through a repartition topic and a changelog. */
public class Counter {
    /** The arguments are the bootstrap address, the application ID, the group protocol, the topic and the state folder. */
    public static void main(String[] arguments) {
        Properties properties = new Properties();
        properties.put("bootstrap.servers", arguments[0]);
        properties.put("application.id", arguments[1]);
        properties.put("group.protocol", arguments[2]);
        properties.put("state.dir", arguments[4]);
        properties.put("commit.interval.ms", "200");
        properties.put("default.key.serde", Serdes.StringSerde.class);
        properties.put("default.value.serde", Serdes.StringSerde.class);
        properties.put("main.consumer.session.timeout.ms", "10000");
        if (arguments[2].equals("streams")) {
            // With this protocol the session timeout is the broker's to set.
            properties.remove("main.consumer.session.timeout.ms");
        }

        StreamsBuilder builder = new StreamsBuilder();
        builder.<String, String>stream(arguments[3])
            .peek((key, value) -> System.out.println("read " + value))
            .groupBy((key, value) -> value)
            .count(Materialized.as(Stores.inMemoryKeyValueStore("counts")));
        KafkaStreams streams = new KafkaStreams(builder.build(), properties);
        Runtime.getRuntime().addShutdownHook(new Thread(streams::close));
        streams.start();
    }
}
