//! The reasons that appear in conditions, problems, events and error metrics. Each name is part of the API, and each
//! description is printed in the API reference. No I/O.

macro_rules! reasons {
    ($($name:ident: $meaning:literal,)*) => {
        /// Why a condition has its status, or what a problem is.
        #[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
        pub enum Reason {
            $(#[doc = $meaning] $name,)*
        }

        impl Reason {
            /// Every reason, with what it means.
            pub const ALL: &[(Self, &str)] = &[$((Self::$name, $meaning),)*];

            pub const fn as_str(self) -> &'static str {
                match self {
                    $(Self::$name => stringify!($name),)*
                }
            }
        }
    };
}

reasons! {
    Replicating: "Records are flowing, or there are none to copy.",
    Connected: "The cluster responded to the operator's probe.",
    NotProbed: "The operator does not probe this cluster, because authentication uses each relay's own AWS identity. The status of its bridges shows whether it responds.",
    CaughtUp: "Everything that the source held a few seconds ago has been copied.",
    Behind: "Some records have been waiting to be copied for more than a few seconds.",
    NoLoss: "No record is known to be lost to the target's consumers.",
    Starting: "The relays are starting, or are taking over their shards.",
    Stopping: "The relay is handing its shards over, and will then exit.",
    Suspended: "`spec.suspend` is true.",
    ScaledToZero: "`spec.replicas` is 0.",
    InvalidSpec: "A field has an invalid value that the API server could not detect.",
    LimitExceeded: "The bridge selects more topics, partitions or groups than the limits allow. It continues with those that it had already begun. The operator also gives this reason to a resource that does not fit in its cache.",
    ClusterNotFound: "The bridge names a KafkaCluster that does not exist in its namespace.",
    NameConflict: "A Kubernetes object with a name that the bridge needs already exists, and belongs to something else.",
    ApplyFailed: "Kubernetes rejected one of the bridge's objects or pods.",
    RelayCannotStart: "A relay pod cannot be scheduled, cannot pull its image, has run out of memory, or keeps exiting.",
    RelayUnreachable: "The operator gets no response from a running relay, so the bridge's state is unknown.",
    ShardsUnassigned: "Some shards are not owned by any of the bridge's pods.",
    ClusterUnreachable: "The cluster does not respond to the operator's probe.",
    SourceUnreachable: "The source cluster does not respond to the relay.",
    TargetUnreachable: "The target cluster does not respond to the relay.",
    SecretNotFound: "A Secret, file or environment variable that a KafkaCluster refers to is missing.",
    SecretKeyNotFound: "A Secret lacks the key that a KafkaCluster refers to.",
    InvalidSecret: "A password, a username or a Heroku variable is empty or unusable.",
    InvalidPem: "A certificate or a private key is not in PEM format, is corrupt, or has a passphrase.",
    KeyMismatch: "The private key does not belong to the client certificate.",
    StrimziNotReady: "Strimzi's Kafka or KafkaUser resource is missing, or has no status yet.",
    ReferenceUnreadable: "The API server does not allow the operator to read a Secret or a Strimzi resource, or does not respond.",
    TlsFailed: "The TLS handshake fails, for example because only one end uses TLS.",
    UntrustedCertificate: "A broker's certificate is not signed by any of the trusted CAs.",
    HostnameMismatch: "A broker's certificate does not match its host name.",
    CertificateExpired: "The certificate of the client, a broker or a CA has expired, or is not valid yet.",
    CertificateRefused: "A broker rejects the client certificate, or requires one and got none.",
    AuthenticationFailed: "A broker or a token issuer rejects the credentials or the mechanism, or a broker requires SASL and none is configured.",
    TokenUnavailable: "The token issuer does not return a token, or no AWS credentials are available.",
    Unsupported: "A cluster does not support a request that the spec needs. If records can flow without that request, the bridge stays Ready.",
    AuthorizationFailed: "A cluster denies access to a topic or a group.",
    SameCluster: "The source and the target have the same cluster ID, and a topic would be copied into itself or into another topic that the bridge reads.",
    IllegalTopicName: "`spec.naming` gives a topic a name that Kafka does not allow.",
    TopicLoop: "A source topic's name shows that it is a copy of one of this bridge's own target topics, which another bridge has copied back.",
    GroupsInexact: "Several source topics are copied into one target topic, so the offsets of the groups in `spec.groups` cannot be translated exactly.",
    KeysScattered: "`spec.partitioning` would spread one key of a compacted topic over several partitions. As a warning, this reason means that `spec.transform.key` depends on more than the key of a compacted topic's records.",
    ModuleNotFound: "The ConfigMap, key or file that `spec.transform.wasm.module` refers to is missing.",
    ClusterChanged: "An address leads to a different cluster than it did when the relay started.",
    StateUnavailable: "The state topic cannot be created, read or written, or the relays' consumer group is unavailable.",
    TransactionFailed: "With `delivery: ExactlyOnce`, a shard cannot begin or commit a transaction on the target.",
    StateMismatch: "The state topic belongs to a bridge with another source, target, relays' group or shard count, or it is not compacted.",
    StateCorrupt: "The state topic holds a record that this version of Kampa cannot read.",
    StateLost: "The state topic was deleted or truncated while a relay was running.",
    NoTopicsMatched: "`spec.topics` selects no topic on the source.",
    PatternUnmatched: "One pattern matches no topic, although other topics are selected. The bridge stays Ready.",
    TopicNotFound: "A topic in `spec.topics.names`, or a partition in `spec.topics.partitions`, does not exist on the source.",
    TargetTopicMissing: "A target topic or partition is missing, and `spec.topicSync` does not allow Kampa to create it.",
    TopicSyncFailed: "A topic could not be described, created or given more partitions.",
    SourceUnavailable: "A source partition cannot be read, although the cluster responds.",
    TargetUnavailable: "A target partition does not acknowledge writes, although the cluster responds.",
    RecordTooLarge: "A record exceeds the target topic's `max.message.bytes`.",
    RecordRefused: "The target rejects a record because of its timestamp, its missing key or another rule of the topic.",
    ExpressionFailed: "An expression in `spec.filter`, `spec.transform` or `spec.partitioning` fails on a record.",
    PluginFailed: "The plug-in returns an error for a record, crashes, or runs out of fuel or memory.",
    MaskFailed: "A record cannot be masked in a way that still fits its schema. The record is not copied.",
    UnknownSchema: "A record has a schema ID that the source's registry does not know.",
    RegistryUnavailable: "A schema registry does not respond, or rejects the credentials.",
    SchemaRefused: "The target's registry rejects a schema, because the schema is incompatible or the registry is in the wrong mode.",
    SchemaIdClash: "With `PreserveIds`, the target's registry already has another schema under the same ID or version.",
    DeadLetterFailed: "A refused record cannot be written to `spec.onError.deadLetterTopic`, or that topic cannot be created.",
    CorruptBatch: "A batch on the source fails its CRC check or cannot be parsed.",
    LaneUnavailable: "`spec.tuning.lane` is `Batch`, but another field, a broker's version or a topic's message format rules out the batch lane.",
    SourceRecordsDeleted: "Retention or a deletion removed records from the source before they were copied.",
    SourceTruncated: "The source's log was truncated below what had already been copied, as can happen in an unclean leader election.",
    SourceTopicRecreated: "The source topic was deleted and created again.",
    SourceTopicDeleted: "The source topic was deleted before all its records were copied, or while no relay was running.",
    TargetTopicRecreated: "The target topic was deleted and created again, and the new topic already holds records.",
    TargetTruncated: "The target's log has lost records that the target had acknowledged.",
    CopiesLost: "The target topic was deleted, and the source no longer has some of the records that were in it.",
    CopiesDropped: "The target has deleted copies, for example through its retention, of records that the source still holds.",
    ForeignWritesSkipped: "The cutover placed a group after records that another producer wrote to the target, so the group will never read them.",
    TombstonesMissed: "The copy of a compacted topic fell behind by more than `delete.retention.ms`, so the target may still have deleted keys. The bridge stays Ready.",
    TargetNotEmpty: "A target partition already had records when its copy began, and followed groups are placed after those records. The bridge stays Ready.",
    ForeignWrites: "Another producer wrote to a target partition. The bridge stays Ready, but `Promote` waits if a group would skip those records.",
    RecordsRepeated: "A relay could not match some copies in a target partition with the source, so they are there twice unless the source has removed them. The bridge stays Ready.",
    Throttled: "A broker's quota slows the copy. The bridge stays Ready.",
    MemoryLimitLow: "A relay may need more memory than its container's limit, for the number of topics, partitions and groups. The bridge stays Ready.",
    NotTiered: "A source topic uses tiered storage and its target topic does not, so the topic's whole history is stored on the target brokers' disks. The bridge stays Ready.",
    TimestampsOverwritten: "The target topic uses `LogAppendTime`, so the copies get new timestamps. The bridge stays Ready.",
    ConfigDiffers: "A target topic has a different retention or cleanup policy than its source topic. The bridge stays Ready.",
    Synced: "The last round of group, ACL or config sync succeeded.",
    SyncFailed: "The last round of group, ACL or config sync failed or is overdue, or a heartbeat could not be written. Records are still copied.",
    NoGroupsMatched: "Kampa sees no group on the source that `spec.groups` selects.",
    GroupActive: "The group has members on the target. It counts as moved, and Kampa no longer commits its offsets.",
    GroupMoved: "The group has had members on the target, or has an offset there that Kampa did not commit. Kampa no longer commits its offsets.",
    GroupTypeUnsupported: "A selected group is of a type whose offsets Kampa cannot move, such as a share group.",
    GroupApproximate: "The group is so far behind that the offset map can translate its offset only approximately. On the target, it would read some records again.",
    NoAuthorizer: "ACLs cannot be copied, because a cluster has no authorizer or the source has no ACLs at all.",
    AclsLeftOut: "Some ACLs of the source are not copied. The bridge stays Ready.",
    WaitingForQuiet: "`Promote` is waiting for writes and offset commits on the source to stop.",
    WaitingForTransactions: "`Promote` is waiting for an open transaction on the source to end.",
    WaitingForConsumers: "`Promote` is waiting for the members of a selected group to stop consuming from the source.",
    WaitingForCopy: "`Promote` is waiting for the last records to be copied.",
    WaitingForGroups: "`Promote` is waiting for a round of group sync to succeed.",
    CutoverIncomplete: "Some shards have not recorded the cutover.",
    Promoted: "The cutover is recorded. All records were copied, and the groups were synced.",
    FailedOver: "The cutover is recorded. It covers the records that had been copied by then.",
    WrittenAfterCutover: "The source has records that were written after the cutover. They are not copied.",
    NotWritten: "No write to the source has been seen since the cutover.",
    NotCopiedBeforeCutover: "Some records on the former source were not copied to the former target before the cutover.",
    NoCutoverRecorded: "`spec.startFrom` refers to a cutover that has not been recorded.",
    TakeoverBlocked: "The tool that Kampa is taking over from is still running, or has run again since the takeover.",
    NoPositionRecorded: "`spec.startFrom` has the type `MirrorMaker2`, but MirrorMaker 2 recorded no position for a partition that has records on the target.",
    GroupBehindTakeover: "The group is still reading records that the previous tool copied, so Kampa leaves its offset on the target where that tool put it.",
    WeakAcks: "`spec.target.acks` is `Leader`, so a broker failure can lose records without Kampa noticing. The bridge stays Ready.",
    RepeatsPossible: "A crash would repeat records, because of the spec or a missing ACL. The bridge stays Ready.",
    Identical: "Each partition that `spec.offsets` selects has the source's offsets at its end, and has no padding left.",
    Padding: "A target partition is being moved to the offset at which its copy begins, and has no record yet.",
    OffsetMismatch: "With `offsets.mode: Identical`, a record cannot get its own offset, because the target partition is already past it, holds records at other offsets, or is shared with another source topic.",
    OffsetsShifted: "With `offsets.mode: Identical`, some copies have other offsets than their originals, or the next ones will. The bridge stays Ready.",
    GapUnfillable: "With `offsets.mode: Identical`, the source has offsets without records, and the target allows no way to skip them, or they exceed the limit.",
    OffsetsBeyondEnd: "After a failover, an offset that an application has stored can lie beyond the end of the target partition.",
    OffsetsDiffer: "`kampa plan` has found that a topic's copies will have other offsets than their originals.",
    WaitingForOffsets: "`Promote` is waiting for a partition's offsets to be identical at its end.",
}

impl std::fmt::Display for Reason {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str(self.as_str())
    }
}

impl From<Reason> for String {
    fn from(reason: Reason) -> Self {
        reason.as_str().into()
    }
}
