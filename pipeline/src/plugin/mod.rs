//! Runs the WebAssembly module of `spec.transform.wasm`, with bounded fuel and memory. The module can import nothing,
//! so neither it nor this code does any I/O.
//!
//! `docs/guides/plugins.md` describes the interface, and `wire` encodes and decodes its bytes.

mod wire;

use std::sync::{
    Arc,
    atomic::{AtomicUsize, Ordering::Relaxed},
};

use kampa_crds::{Reason, shaping::Wasm, units::Size, validation::Violation};
use kampa_kafka::{TopicPartition, batch::Message};
use serde_json::json;
use wasmi::{
    CompilationMode, Config, Engine, Error, ExternType, FuncType, Memory, Module, Store, StoreLimits,
    StoreLimitsBuilder, TrapCode, TypedFunc, ValType,
    errors::{ErrorKind, InstantiationError},
};
use wire::excerpt;

use crate::error::{Failure, ProcessError};

const WASM_PAGE_BYTES: u64 = 64 << 10;
const MAX_TABLE_ELEMENTS: usize = 100_000;

/// A compiled module, which all partitions share.
#[derive(Debug)]
pub struct Plugin {
    spec: Wasm,
    module: Module,
    /// The memory of all its instances together, which `totalMemory` limits.
    total_bytes: Arc<AtomicUsize>,
}

/// One source partition's instance of the module.
pub struct Instance {
    store: Store<StoreLimits>,
    memory: Memory,
    /// The exports `kampa_buffer`, `kampa_init` and `kampa_process`.
    buffer: TypedFunc<u32, u32>,
    init: TypedFunc<u32, u64>,
    process: TypedFunc<u32, u64>,
    /// Shared with [`Plugin::total_bytes`].
    total_bytes: Arc<AtomicUsize>,
    /// This instance's part of `total_bytes`, as of its last call.
    own_bytes: usize,
}

impl Plugin {
    /// Compiles and checks a module. None of its code is run, since the operator calls this too.
    pub fn compile(spec: &Wasm, bytes: &[u8]) -> Result<Self, Violation> {
        let invalid = |message: String| Violation { field: "spec.transform.wasm.module".into(), message };
        if !bytes.starts_with(b"\0asm") {
            return Err(invalid(
                "it is not a WebAssembly binary; give the .wasm file, in a ConfigMap's binaryData".into(),
            ));
        }
        let mut config = Config::default();
        config.consume_fuel(true).ignore_custom_sections(true).compilation_mode(CompilationMode::Eager);
        let module = Module::new(&Engine::new(&config), bytes).map_err(|error| {
            invalid(format!("it is not valid WebAssembly: {}; build it again", excerpt(&error.to_string())))
        })?;
        if let Some(import) = module.imports().next() {
            let name = excerpt(&format!("{}.{}", import.module(), import.name()));
            return Err(invalid(format!(
                "it imports {name}, but a plug-in can import nothing; build it for wasm32-unknown-unknown"
            )));
        }
        check_exports(&module, spec.memory).map_err(invalid)?;
        Ok(Self { spec: spec.clone(), module, total_bytes: Arc::default() })
    }

    /// Runs the plug-in on one record, and calls `emit` with the index and the content of each record that it returns.
    ///
    /// `slot` holds the partition's instance, and one is started if it is empty. The fuel used is added to `fuel_used`.
    pub fn run(
        &self,
        slot: &mut Option<Box<Instance>>,
        source: &TopicPartition,
        offset: i64,
        message: &Message<'_>,
        fuel_used: &mut usize,
        mut emit: impl FnMut(usize, Message<'_>) -> Result<(), ProcessError>,
    ) -> Result<(), ProcessError> {
        let request = wire::encode_request(offset, message);
        // The state of an instance that has trapped is unknown, so an instance is put back only after an answer.
        let (instance, location) = loop {
            let is_fresh = slot.is_none();
            let mut instance = match slot.take() {
                Some(instance) => instance,
                None => Box::new(self.start(source)?),
            };
            let called = self.call(instance.process, &mut instance, &request);
            *fuel_used += self.spec.fuel as usize - instance.store.get_fuel().unwrap_or(0) as usize;
            match called {
                Ok(location) => break (instance, location),
                // What earlier records have left in the instance, such as a leak, is not this record's fault. Try the
                // record once more on a fresh instance.
                Err(_) if !is_fresh => {}
                Err(cause) if self.is_starved(instance.own_bytes) => return Err(ProcessError::Held(failure(&cause))),
                Err(cause) => return Err(ProcessError::Refused(failure(&cause))),
            }
        };
        let answer = slot.insert(instance).answer(location);
        let records = wire::decode_answer(answer).map_err(|cause| ProcessError::Refused(failure(&cause)))?;
        for (index, record) in records.into_iter().enumerate() {
            emit(index, record)?;
        }
        Ok(())
    }

    /// Creates an instance and calls its `kampa_init`. No record is involved, so a failure holds the partition.
    fn start(&self, source: &TopicPartition) -> Result<Instance, ProcessError> {
        let settings = json!({"topic": *source.topic, "partition": source.partition, "config": self.spec.config});
        let started = self.instantiate().and_then(|mut instance| {
            let location = self.call(instance.init, &mut instance, settings.to_string().as_bytes())?;
            wire::decode_answer(instance.answer(location))?;
            Ok(instance)
        });
        started.map_err(|cause| ProcessError::Held(failure(&format!("at its start, {cause}"))))
    }

    fn instantiate(&self) -> Result<Instance, String> {
        let mut store = Store::new(self.module.engine(), self.limits(0));
        store.limiter(|limits| limits);
        store.set_fuel(self.spec.fuel as u64).ok();
        let instance = wasmi::Instance::new(&mut store, &self.module, &[]).map_err(|error| self.describe(&error, 0))?;
        let entry_point = |name| instance.get_typed_func(&store, name).map_err(|error| error.to_string());
        Ok(Instance {
            memory: instance.get_memory(&store, "memory").ok_or("it has no memory")?,
            buffer: instance.get_typed_func(&store, "kampa_buffer").map_err(|error| error.to_string())?,
            init: entry_point("kampa_init")?,
            process: entry_point("kampa_process")?,
            total_bytes: self.total_bytes.clone(),
            own_bytes: 0,
            store,
        })
    }

    /// Copies `input` into the instance and calls `entry_point` with a full allowance of fuel. Returns the location of
    /// the answer, for [`Instance::answer`].
    fn call(&self, entry_point: TypedFunc<u32, u64>, instance: &mut Instance, input: &[u8]) -> Result<u64, String> {
        let Instance { store, memory, buffer, total_bytes, own_bytes, .. } = instance;
        *store.data_mut() = self.limits(*own_bytes);
        store.set_fuel(self.spec.fuel as u64).ok();
        let location = buffer.call(&mut *store, input.len() as u32).and_then(|address| {
            memory
                .write(&mut *store, address as usize, input)
                .map_err(|_| Error::new("its buffer is outside its memory"))?;
            entry_point.call(&mut *store, input.len() as u32)
        });
        // A WebAssembly memory never shrinks.
        let size = memory.data_size(&*store);
        total_bytes.fetch_add(size - *own_bytes, Relaxed);
        *own_bytes = size;
        location.map_err(|error| self.describe(&error, size))
    }

    /// The size that an instance with `own_bytes` may grow to at present, under both `memory` and `totalMemory`.
    fn memory_limit(&self, own_bytes: usize) -> usize {
        let unused = self.spec.total_memory.0.saturating_sub(self.total_bytes.load(Relaxed));
        self.spec.memory.0.min(own_bytes + unused)
    }

    /// Whether other instances have left this one less memory than it could have alone.
    fn is_starved(&self, own_bytes: usize) -> bool {
        self.memory_limit(own_bytes) < self.spec.memory.0.min(self.spec.total_memory.0)
    }

    fn limits(&self, own_bytes: usize) -> StoreLimits {
        StoreLimitsBuilder::new()
            .memory_size(self.memory_limit(own_bytes))
            .table_elements(MAX_TABLE_ELEMENTS)
            .memories(1)
            .tables(4)
            .trap_on_grow_failure(true)
            .build()
    }

    /// Describes a trap, and names the field of the spec if one of its limits was reached.
    fn describe(&self, error: &Error, own_bytes: usize) -> String {
        let trap = error.as_trap_code();
        if trap == Some(TrapCode::OutOfFuel) {
            return format!("it has used up all {} of spec.transform.wasm.fuel", self.spec.fuel);
        }
        if trap != Some(TrapCode::GrowthOperationLimited) && !is_initial_memory_too_large(error) {
            return format!("it has crashed: {}", excerpt(&error.to_string()));
        }
        if self.memory_limit(own_bytes) < self.spec.memory.0 {
            format!("it needs more than the {} of spec.transform.wasm.totalMemory", self.spec.total_memory)
        } else {
            format!("it needs more than the {} of spec.transform.wasm.memory", self.spec.memory)
        }
    }
}

fn check_exports(module: &Module, memory_limit: Size) -> Result<(), String> {
    let missing = |export: &str| Err(format!("it does not export {export}; see docs/guides/plugins.md"));
    let Some(ExternType::Memory(memory)) = module.get_export("memory") else { return missing("its memory") };
    if memory.minimum().saturating_mul(WASM_PAGE_BYTES) > memory_limit.0 as u64 {
        return Err(format!("it starts with more than the {memory_limit} of spec.transform.wasm.memory; raise that"));
    }
    let functions = [
        ("kampa_buffer", ValType::I32, "i32"),
        ("kampa_init", ValType::I64, "i64"),
        ("kampa_process", ValType::I64, "i64"),
    ];
    for (name, result, result_name) in functions {
        let expected = FuncType::new([ValType::I32], [result]);
        if module.get_export(name).as_ref().and_then(ExternType::func) != Some(&expected) {
            return missing(&format!("{name}(i32) -> {result_name}"));
        }
    }
    Ok(())
}

/// Whether instantiation failed because the module's initial memory is over the limit already.
fn is_initial_memory_too_large(error: &Error) -> bool {
    matches!(error.kind(), ErrorKind::Instantiation(InstantiationError::FailedToInstantiateMemory(_)))
}

impl Instance {
    /// The bytes at `location`, whose high half is an address and whose low half is a length. Returns `None` if they
    /// are outside the instance's memory.
    fn answer(&self, location: u64) -> Option<&[u8]> {
        let address = (location >> 32) as usize;
        let length = location as u32 as usize;
        self.memory.data(&self.store).get(address..)?.get(..length)
    }
}

impl Drop for Instance {
    fn drop(&mut self) {
        self.total_bytes.fetch_sub(self.own_bytes, Relaxed);
    }
}

fn failure(cause: &str) -> Failure {
    Failure { reason: Reason::PluginFailed, message: format!("the plug-in fails: {cause}") }
}
