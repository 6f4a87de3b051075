//! A Kampa plug-in that splits each value at a separator, and makes a record of each part that is not empty.
//! Its `config` is the separator. docs/guides/plugins.md has the interface.
//!
//!     rustc --edition 2021 --target wasm32-unknown-unknown --crate-type cdylib -O -C strip=symbols \
//!       -C link-arg=-zstack-size=65536 split.rs

use std::cell::RefCell;

#[derive(Default)]
struct Plugin {
    separator: String,
    input: Vec<u8>,
    output: Vec<u8>,
}

// Each partition has an instance of its own, and so its own state.
thread_local!(static PLUGIN: RefCell<Plugin> = RefCell::default());

/// Returns the address at which Kampa should write an input of this length.
#[no_mangle]
pub extern "C" fn kampa_buffer(length: usize) -> *mut u8 {
    PLUGIN.with(|plugin| {
        let input = &mut plugin.borrow_mut().input;
        input.resize(length, 0);
        input.as_mut_ptr()
    })
}

#[no_mangle]
pub extern "C" fn kampa_init(_length: usize) -> u64 {
    answer(|plugin| {
        // A plug-in with more settings would use a JSON library.
        let settings = String::from_utf8_lossy(&plugin.input);
        let separator = settings.split_once(r#""config":""#).and_then(|(_, rest)| rest.split('"').next());
        plugin.separator = separator.filter(|it| !it.is_empty()).ok_or("config must be the separator")?.into();
        Ok(0)
    })
}

#[no_mangle]
pub extern "C" fn kampa_process(_length: usize) -> u64 {
    answer(|Plugin { separator, input, output }| {
        let record = &input[8..];
        let (timestamp_and_key, rest) = record.split_at(8 + field_size(&record[8..]));
        let (value, headers) = rest.split_at(field_size(rest));
        if value == (-1i32).to_le_bytes() {
            output.extend_from_slice(record);
            return Ok(1);
        }
        let text = std::str::from_utf8(&value[4..]).map_err(|_| "the value is not text")?;
        let mut count = 0;
        for part in text.split(separator.as_str()).filter(|part| !part.is_empty()) {
            for bytes in [timestamp_and_key, &(part.len() as i32).to_le_bytes(), part.as_bytes(), headers] {
                output.extend_from_slice(bytes);
            }
            count += 1;
        }
        Ok(count)
    })
}

/// The size of the field at the start of these bytes, including its length prefix.
fn field_size(bytes: &[u8]) -> usize {
    4 + i32::from_le_bytes([bytes[0], bytes[1], bytes[2], bytes[3]]).max(0) as usize
}

/// Calls `work`, which appends records to the output and returns their count. Returns the answer's address and length.
fn answer(work: impl FnOnce(&mut Plugin) -> Result<i32, &'static str>) -> u64 {
    PLUGIN.with(|plugin| {
        let plugin = &mut *plugin.borrow_mut();
        plugin.output = vec![0; 4];
        let count = work(plugin).unwrap_or_else(|error| {
            plugin.output.splice(4.., error.bytes());
            -1
        });
        plugin.output[..4].copy_from_slice(&count.to_le_bytes());
        (plugin.output.as_ptr() as u64) << 32 | plugin.output.len() as u64
    })
}
