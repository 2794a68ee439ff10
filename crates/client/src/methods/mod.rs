//! The DID methods that need no chain. Each keeps a log, in a local store or at a server.

pub mod ockam;
pub mod oyd;
mod remote;
