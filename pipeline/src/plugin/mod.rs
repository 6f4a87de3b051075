//! Runs a WebAssembly module, with bounded fuel and memory and nothing to import. `docs/plugins.md` has the interface,
//! and `wire` its bytes.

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
};

use crate::{Failure, ProcessError};

const PAGE: u64 = 64 << 10;
const TABLE_ELEMENTS: usize = 100_000;

#[derive(Debug)]
pub struct Plugin {
    spec: Wasm,
    module: Module,
    /// The memory of all its instances, in bytes.
    taken: Arc<AtomicUsize>,
}

/// One partition's.
pub struct Instance {
    store: Store<StoreLimits>,
    memory: Memory,
    buffer: TypedFunc<u32, u32>,
    init: TypedFunc<u32, u64>,
    process: TypedFunc<u32, u64>,
    /// The plug-in's count, and this instance's part of it.
    taken: (Arc<AtomicUsize>, usize),
}

impl Plugin {
    /// It runs none of the module, since the operator calls it too.
    pub fn compile(spec: &Wasm, bytes: &[u8]) -> Result<Self, Violation> {
        let wrong = |message: String| Violation { field: "spec.transform.wasm.module".into(), message };
        if !bytes.starts_with(b"\0asm") {
            return Err(wrong(
                "it is not a WebAssembly binary; give the .wasm file, in a ConfigMap's binaryData".into(),
            ));
        }
        let mut config = Config::default();
        config.consume_fuel(true).ignore_custom_sections(true).compilation_mode(CompilationMode::Eager);
        let module = Module::new(&Engine::new(&config), bytes).map_err(|error| {
            wrong(format!("it is not valid WebAssembly: {}; build it again", line(&error.to_string())))
        })?;
        if let Some(import) = module.imports().next() {
            let name = line(&format!("{}.{}", import.module(), import.name()));
            return Err(wrong(format!("it imports {name}, and is given nothing; build it for wasm32-unknown-unknown")));
        }
        check_exports(&module, spec.memory).map_err(wrong)?;
        Ok(Self { spec: spec.clone(), module, taken: Arc::default() })
    }

    /// Gives `emit` each record that the plug-in makes of this one, with its number. `fuel` is added to.
    pub fn run(
        &self,
        slot: &mut Option<Instance>,
        source: &TopicPartition,
        offset: i64,
        message: &Message<'_>,
        fuel: &mut usize,
        mut emit: impl FnMut(usize, Message<'_>) -> Result<(), ProcessError>,
    ) -> Result<(), ProcessError> {
        // Nothing is known of an instance that has crashed, so it is put back only after an answer.
        let (request, mut used) = (wire::request(offset, message), slot.is_some());
        let (instance, answer) = loop {
            let mut instance = slot.take().map_or_else(|| self.start(source), Ok)?;
            let answer = self.call(instance.process, &mut instance, &request);
            *fuel += self.spec.fuel as usize - instance.store.get_fuel().unwrap_or(0) as usize;
            // What earlier records have left in it, such as a leak, is not this one's fault.
            if answer.is_ok() || !std::mem::take(&mut used) {
                break (instance, answer);
            }
        };
        let answer = answer.map_err(|why| match self.is_crowded(instance.taken.1) {
            true => ProcessError::Held(failure(&why)),
            false => ProcessError::Refused(failure(&why)),
        })?;
        let records =
            wire::answer(slot.insert(instance).answer(answer)).map_err(|why| ProcessError::Refused(failure(&why)))?;
        records.into_iter().enumerate().try_for_each(|(index, record)| emit(index, record))
    }

    fn start(&self, source: &TopicPartition) -> Result<Instance, ProcessError> {
        let settings = json!({"topic": *source.topic, "partition": source.partition, "config": self.spec.config});
        let started = self.instantiate().and_then(|mut instance| {
            let answer = self.call(instance.init, &mut instance, settings.to_string().as_bytes())?;
            wire::answer(instance.answer(answer))?;
            Ok(instance)
        });
        started.map_err(|why| ProcessError::Held(failure(&format!("at its start, {why}"))))
    }

    fn instantiate(&self) -> Result<Instance, String> {
        let mut store = Store::new(self.module.engine(), self.limits(0));
        store.limiter(|limits| limits);
        store.set_fuel(self.spec.fuel as u64).ok();
        let instance = wasmi::Instance::new(&mut store, &self.module, &[]).map_err(|error| self.explain(&error, 0))?;
        let entry = |name| instance.get_typed_func(&store, name).map_err(|error| error.to_string());
        Ok(Instance {
            memory: instance.get_memory(&store, "memory").ok_or("it has no memory")?,
            buffer: instance.get_typed_func(&store, "kampa_buffer").map_err(|error| error.to_string())?,
            init: entry("kampa_init")?,
            process: entry("kampa_process")?,
            taken: (self.taken.clone(), 0),
            store,
        })
    }

    /// Returns where the answer is.
    fn call(&self, entry: TypedFunc<u32, u64>, instance: &mut Instance, input: &[u8]) -> Result<u64, String> {
        let Instance { store, memory, buffer, taken: (all, own), .. } = instance;
        *store.data_mut() = self.limits(*own);
        store.set_fuel(self.spec.fuel as u64).ok();
        let answer = buffer.call(&mut *store, input.len() as u32).and_then(|address| {
            memory
                .write(&mut *store, address as usize, input)
                .map_err(|_| Error::new("its buffer is outside its memory"))?;
            entry.call(&mut *store, input.len() as u32)
        });
        let size = memory.data_size(&*store);
        all.fetch_add(size - std::mem::replace(own, size), Relaxed);
        answer.map_err(|error| self.explain(&error, size))
    }

    /// The most memory that an instance may have now, which has `own` bytes.
    fn room(&self, own: usize) -> usize {
        self.spec.memory.0.min(own + self.spec.total_memory.0.saturating_sub(self.taken.load(Relaxed)))
    }

    /// Whether other instances have left this one less than its due.
    fn is_crowded(&self, own: usize) -> bool {
        self.room(own) < self.spec.memory.0.min(self.spec.total_memory.0)
    }

    fn limits(&self, own: usize) -> StoreLimits {
        let limits = StoreLimitsBuilder::new().memory_size(self.room(own)).table_elements(TABLE_ELEMENTS);
        limits.memories(1).tables(4).trap_on_grow_failure(true).build()
    }

    fn explain(&self, error: &Error, own: usize) -> String {
        let more =
            |Size(bytes), field| format!("it wants more than the {} of spec.transform.wasm.{field}", Size(bytes));
        match error.as_trap_code() {
            Some(TrapCode::OutOfFuel) => format!("it has burnt all {} of spec.transform.wasm.fuel", self.spec.fuel),
            trap if trap == Some(TrapCode::GrowthOperationLimited) || is_too_large(error) => match self.room(own) {
                room if room < self.spec.memory.0 => more(self.spec.total_memory, "totalMemory"),
                _ => more(self.spec.memory, "memory"),
            },
            _ => format!("it has crashed: {}", line(&error.to_string())),
        }
    }
}

fn check_exports(module: &Module, limit: Size) -> Result<(), String> {
    let lacks = |what: &str| Err(format!("it does not export {what}; see docs/plugins.md"));
    let Some(ExternType::Memory(memory)) = module.get_export("memory") else { return lacks("its memory") };
    if memory.minimum().saturating_mul(PAGE) > limit.0 as u64 {
        return Err(format!("it starts with more than the {limit} of spec.transform.wasm.memory; raise that"));
    }
    for (name, result) in
        [("kampa_buffer", ValType::I32), ("kampa_init", ValType::I64), ("kampa_process", ValType::I64)]
    {
        if module.get_export(name).as_ref().and_then(ExternType::func) != Some(&FuncType::new([ValType::I32], [result]))
        {
            return lacks(&format!("{name}(i32) -> {}", if result == ValType::I32 { "i32" } else { "i64" }));
        }
    }
    Ok(())
}

/// Whether the module's first memory is past the limit already.
fn is_too_large(error: &Error) -> bool {
    use wasmi::errors::{ErrorKind, InstantiationError};
    matches!(error.kind(), ErrorKind::Instantiation(InstantiationError::FailedToInstantiateMemory(_)))
}

impl Instance {
    /// The high half of `place` is an address, and the low half a length.
    fn answer(&self, place: u64) -> Option<&[u8]> {
        self.memory.data(&self.store).get((place >> 32) as usize..)?.get(..place as u32 as usize)
    }
}

impl Drop for Instance {
    fn drop(&mut self) {
        self.taken.0.fetch_sub(self.taken.1, Relaxed);
    }
}

fn failure(why: &str) -> Failure {
    Failure { reason: Reason::PluginFailed, message: format!("the plug-in fails: {why}") }
}

/// Makes a module's words fit for a message.
fn line(text: &str) -> String {
    text.chars().filter(|c| !c.is_control()).take(200).collect()
}
