//! The reasons that conditions, problems, events and error metrics give. Each name is API.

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
    Replicating: "Records flow, or there are none to copy.",
    Connected: "The cluster answered the operator's probe.",
    NotProbed: "The cluster is signed in to with the relay's own AWS identity, so only its bridges can tell whether it answers.",
    CaughtUp: "All that the source held a few seconds ago is copied.",
    Behind: "Some records have waited more than a few seconds.",
    NoLoss: "No record is known to be lost to the target's readers.",
    Starting: "The relays are starting, or taking over their shards.",
    Stopping: "The relay is handing its shards over, and will exit.",
    Suspended: "`spec.suspend` is true.",
    ScaledToZero: "`spec.replicas` is 0.",
    InvalidSpec: "A field has a value that the API server cannot check, and it is wrong.",
    LimitExceeded: "The bridge selects more topics, partitions or groups than its limits allow. Those that it had begun go on.",
    ClusterNotFound: "The bridge names a KafkaCluster that is not in its namespace.",
    NameConflict: "An object that the bridge needs exists, and belongs to something else.",
    ApplyFailed: "Kubernetes refused one of the bridge's objects or pods.",
    RelayCannotStart: "A relay's pod cannot be scheduled or pull its image, has run out of memory, or keeps exiting.",
    RelayUnreachable: "The operator gets no answer from a running relay, so the bridge's state is unknown.",
    ShardsUnassigned: "Some shards are held by none of the bridge's pods.",
    ClusterUnreachable: "The cluster does not answer the operator's probe.",
    SourceUnreachable: "The source does not answer the relay.",
    TargetUnreachable: "The target does not answer the relay.",
    SecretNotFound: "A Secret, file or variable that a KafkaCluster names is missing.",
    SecretKeyNotFound: "A Secret lacks the key that a KafkaCluster names.",
    InvalidSecret: "A password, a user's name or a Heroku variable is empty or cannot be used.",
    InvalidPem: "A certificate or a private key is not in PEM, is damaged, or has a passphrase.",
    KeyMismatch: "The private key does not belong to the client's certificate.",
    StrimziNotReady: "Strimzi's Kafka or KafkaUser is missing, or has no status yet.",
    ReferenceUnreadable: "Kubernetes does not let the operator read a Secret or a Strimzi resource, or does not answer.",
    TlsFailed: "No TLS session comes about, as when only one end speaks TLS.",
    UntrustedCertificate: "A broker's certificate is signed by none of the trusted CAs.",
    HostnameMismatch: "A broker's certificate does not have its host name.",
    CertificateExpired: "The client's certificate, a broker's or a CA's has expired, or is not valid yet.",
    CertificateRefused: "A broker refuses the client's certificate, or wants one.",
    AuthenticationFailed: "A broker or a token issuer refuses the credentials or the mechanism, or a broker wants SASL.",
    TokenUnavailable: "The token issuer does not answer with a token, or there are no AWS credentials.",
    Unsupported: "A cluster lacks a kind of request that the spec needs. Where records can flow without it, the bridge stays Ready.",
    AuthorizationFailed: "A cluster denies access to a topic or a group.",
    SameCluster: "Source and target have one cluster ID, so a topic would be copied onto itself or into the bridge's own input.",
    IllegalTopicName: "`spec.naming` gives a topic a name that Kafka does not take.",
    TopicLoop: "A source topic is by its name a copy of this bridge's own output, which another bridge has brought back.",
    GroupsInexact: "Several source topics go into one target topic, where `spec.groups` could have no exact place.",
    KeysScattered: "`spec.partitioning` would put one key of a compacted topic in several partitions. As a warning: `spec.transform.key` mixes its keys up.",
    ModuleNotFound: "The ConfigMap, the key or the file of `spec.transform.wasm.module` is missing.",
    ClusterChanged: "An address now leads to another cluster than when the relay started.",
    StateUnavailable: "The state topic or its group cannot be created, read or written.",
    TransactionFailed: "With `delivery: ExactlyOnce`, a shard cannot begin or commit a transaction on the target.",
    StateMismatch: "The state topic belongs to another source, target, group or shard count, or is not compacted.",
    StateCorrupt: "The state topic holds a record that this version cannot read.",
    StateLost: "The state topic was deleted or truncated under a running relay.",
    NoTopicsMatched: "`spec.topics` selects no topic of the source.",
    PatternUnmatched: "One pattern matches no topic, while others do. The bridge stays Ready.",
    TopicNotFound: "A topic in `spec.topics.names`, or a partition in `spec.topics.partitions`, is not on the source.",
    TargetTopicMissing: "A target topic or partition is missing, and `spec.topicSync` forbids making it.",
    TopicSyncFailed: "A topic could not be described, created or given more partitions.",
    SourceUnavailable: "A source partition cannot be read, though the cluster answers.",
    TargetUnavailable: "A target partition does not acknowledge writes, though the cluster answers.",
    RecordTooLarge: "A record exceeds the target topic's `max.message.bytes`.",
    RecordRefused: "The target refuses a record for its timestamp, its missing key or another of its rules.",
    ExpressionFailed: "`spec.filter`, `spec.transform` or `spec.partitioning` fails on a record.",
    PluginFailed: "The plug-in refuses a record, crashes, or runs out of fuel or memory.",
    MaskFailed: "A record cannot be masked so that it still fits its schema. It is not copied.",
    UnknownSchema: "A record has a schema ID that the source's registry does not know.",
    RegistryUnavailable: "A schema registry does not answer, or refuses the credentials.",
    SchemaRefused: "The target's registry does not take a schema, as it is incompatible or the registry's mode is wrong.",
    SchemaIdClash: "With `PreserveIds`, the target's registry has another schema under an ID or a version.",
    DeadLetterFailed: "A refused record cannot be written to `spec.onError.deadLetterTopic`, or that topic cannot be created.",
    CorruptBatch: "A batch on the source fails its CRC or cannot be read.",
    LaneUnavailable: "`spec.tuning.lane` is `Batch`, and another field, a broker or a log's format rules that lane out.",
    SourceRecordsDeleted: "Retention or a deletion removed records from the source before they were copied.",
    SourceTruncated: "The source's log was cut back below what had been copied, as an unclean election does.",
    SourceTopicRecreated: "The source topic was deleted and created again.",
    SourceTopicDeleted: "The source topic was deleted while some of its records were uncopied, or while no relay was watching.",
    TargetTopicRecreated: "The target topic was deleted and created again, and already holds records.",
    TargetTruncated: "The target's log has lost records that it had acknowledged.",
    CopiesLost: "The target topic was deleted with records that the source no longer has.",
    CopiesDropped: "The target has deleted copies, as its retention does, while the source still holds their records.",
    ForeignWritesSkipped: "The cutover has left a group after records that another producer wrote to the target, so it never reads them.",
    TombstonesMissed: "The copy of a compacted topic fell behind by more than `delete.retention.ms`, so the target may keep deleted keys. The bridge stays Ready.",
    TargetNotEmpty: "A target partition had records before its copy began, and followed groups are placed after them. The bridge stays Ready.",
    ForeignWrites: "Another producer wrote to a target partition. The bridge stays Ready, but `Promote` waits if a group would skip those records.",
    RecordsRepeated: "A target partition has records of a relay that stopped before its checkpoint, which are copied again. The bridge stays Ready.",
    Throttled: "A broker's quota slows the copy. The bridge stays Ready.",
    NotTiered: "A source topic has tiered storage and its target topic does not, so all its history goes to the brokers' disks. The bridge stays Ready.",
    TimestampsOverwritten: "The target topic has `LogAppendTime`, so copies get new timestamps. The bridge stays Ready.",
    ConfigDiffers: "A target topic keeps records for another time or in another way than its source. The bridge stays Ready.",
    Synced: "The last round of group, ACL or config sync succeeded.",
    SyncFailed: "The last round of group, ACL or config sync failed or is overdue, or a heartbeat could not be written. Records still flow.",
    NoGroupsMatched: "No selected group is visible on the source.",
    GroupActive: "The group has members on the target, so it has moved and is left alone.",
    GroupMoved: "The group has had members on the target, or has a commit there that is not Kampa's, so it is left alone.",
    GroupTypeUnsupported: "A selected group is of a type whose positions Kampa cannot move, such as a share group.",
    GroupApproximate: "The group is so far behind that the offset map has only a rough place for it. It would repeat records.",
    NoAuthorizer: "A cluster has no authorizer, or the source has no ACL at all, so ACLs cannot be copied.",
    AclsLeftOut: "Some ACLs of the source are not copied. The bridge stays Ready.",
    WaitingForQuiet: "`Promote` waits for writes and commits on the source to stop.",
    WaitingForTransactions: "`Promote` waits for an open transaction on the source to end.",
    WaitingForConsumers: "`Promote` waits for a selected group's members to leave the source.",
    WaitingForCopy: "`Promote` waits for the last records to be copied.",
    WaitingForGroups: "`Promote` waits for group sync to succeed.",
    CutoverIncomplete: "The cutover is not recorded in every shard.",
    Promoted: "The cutover is recorded, with all records copied and the groups synced.",
    FailedOver: "The cutover is recorded, with whatever had been copied.",
    WrittenAfterCutover: "The source has records from after the cutover, which are not copied.",
    NotWritten: "No write to the source has been seen since the cutover.",
    NotCopiedBeforeCutover: "Records on the former source never reached the former target.",
    NoCutoverRecorded: "`spec.startFrom` names a cutover that is not recorded.",
    TakeoverBlocked: "The tool that made this copy before still runs, or has run again since Kampa took over.",
    NoPositionRecorded: "`spec.startFrom` is `MirrorMaker2`, which has recorded no position for a partition that has records on the target.",
    GroupBehindTakeover: "The group is among the records that another tool copied, so it is left where that put it.",
    WeakAcks: "`spec.target.acks` is `Leader`, so a broker failure can lose records unnoticed. The bridge stays Ready.",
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
