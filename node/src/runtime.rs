//! The threads that serve the sockets of all nodes in this process.
//!
//! They are not the caller's, so nothing that it does with a message can hold a frame up.

use std::io;
use std::sync::{Arc, Mutex, Weak};

use tokio::runtime::{Builder, Handle};

use crate::lock;

/// They end with the last node.
pub(crate) struct Runtime {
    pub handle: Handle,
    runtime: Option<tokio::runtime::Runtime>,
}

impl Runtime {
    pub fn shared() -> io::Result<Arc<Self>> {
        static SHARED: Mutex<Weak<Runtime>> = Mutex::new(Weak::new());
        let mut shared = lock(&SHARED);
        if let Some(runtime) = shared.upgrade() {
            return Ok(runtime);
        }
        let runtime = Builder::new_multi_thread()
            .thread_name("butterfly-links")
            .enable_all()
            .build()?;
        let runtime = Arc::new(Self {
            handle: runtime.handle().clone(),
            runtime: Some(runtime),
        });
        *shared = Arc::downgrade(&runtime);
        Ok(runtime)
    }
}

impl Drop for Runtime {
    fn drop(&mut self) {
        // A plain drop would panic inside another runtime.
        if let Some(runtime) = self.runtime.take() {
            runtime.shutdown_background();
        }
    }
}
