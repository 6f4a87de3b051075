package main

import (
	"encoding/hex"
	"encoding/json"
	"errors"
	"fmt"

	"github.com/confluentinc/confluent-kafka-go/v2/schemaregistry"
	"github.com/confluentinc/confluent-kafka-go/v2/schemaregistry/serde"
	"github.com/confluentinc/confluent-kafka-go/v2/schemaregistry/serde/avrov2"
	"github.com/confluentinc/confluent-kafka-go/v2/schemaregistry/serde/jsonschema"
	"github.com/confluentinc/confluent-kafka-go/v2/schemaregistry/serde/protobuf"
	"github.com/confluentinc/confluent-kafka-go/v2/schemaregistry/test"
	"google.golang.org/protobuf/encoding/protojson"
	"google.golang.org/protobuf/proto"
)

// Avro and JSON records have their subject's latest schema. Protobuf records are Confluent's DependencyMessage, whose
// schema refers to another, and which the serializer registers.
func serdes(client schemaregistry.Client, format string) (serde.Serializer, serde.Deserializer, error) {
	switch format {
	case "avro":
		config := avrov2.NewSerializerConfig()
		config.AutoRegisterSchemas, config.UseLatestVersion = false, true
		writer, err := avrov2.NewSerializer(client, serde.ValueSerde, config)
		reader, other := avrov2.NewDeserializer(client, serde.ValueSerde, avrov2.NewDeserializerConfig())
		return writer, reader, errors.Join(err, other)
	case "json":
		config := jsonschema.NewSerializerConfig()
		config.AutoRegisterSchemas, config.UseLatestVersion = false, true
		config.EnableValidation = true
		writer, err := jsonschema.NewSerializer(client, serde.ValueSerde, config)
		reader, other := jsonschema.NewDeserializer(client, serde.ValueSerde, jsonschema.NewDeserializerConfig())
		return writer, reader, errors.Join(err, other)
	default:
		writer, err := protobuf.NewSerializer(client, serde.ValueSerde, protobuf.NewSerializerConfig())
		reader, other := protobuf.NewDeserializer(client, serde.ValueSerde, protobuf.NewDeserializerConfig())
		return writer, reader, errors.Join(err, other)
	}
}

func convert(encodes bool, url, format, topic string, inputs []string) error {
	client, err := schemaregistry.NewClient(schemaregistry.NewConfig(url))
	if err != nil {
		return err
	}
	writer, reader, err := serdes(client, format)
	if err != nil {
		return err
	}
	for _, input := range inputs {
		var record any = &map[string]any{}
		if format == "protobuf" {
			record = &test.DependencyMessage{}
		}
		var output string
		if encodes {
			output, err = encode(writer, topic, input, record)
		} else {
			output, err = decode(reader, topic, input, record)
		}
		// The deserializer cannot validate a map, and the serializer can.
		if err == nil && !encodes && format == "json" {
			_, err = writer.Serialize(topic, record)
		}
		if err != nil {
			return err
		}
		fmt.Println(output)
	}
	return nil
}

func encode(writer serde.Serializer, topic, text string, record any) (string, error) {
	var err error
	if message, ok := record.(proto.Message); ok {
		err = protojson.Unmarshal([]byte(text), message)
	} else {
		err = json.Unmarshal([]byte(text), record)
	}
	bytes, other := writer.Serialize(topic, record)
	return hex.EncodeToString(bytes), errors.Join(err, other)
}

func decode(reader serde.Deserializer, topic, digits string, record any) (string, error) {
	bytes, err := hex.DecodeString(digits)
	if err = errors.Join(err, reader.DeserializeInto(topic, bytes, record)); err != nil {
		return "", err
	}
	if message, ok := record.(proto.Message); ok {
		bytes, err = protojson.MarshalOptions{UseProtoNames: true}.Marshal(message)
	} else {
		bytes, err = json.Marshal(record)
	}
	return string(bytes), err
}
