//! The changes that a publisher makes to a draft on its way to the chain.

use std::path::Path;

use serde_json::Value;

use super::Draft;
use crate::Ddo;

#[doc(hidden)]
impl Draft {
    /// The draft with each clear file object edited. `edit` gets the positions of its service and
    /// of the file.
    pub fn with_files(&self, mut edit: impl FnMut(usize, usize, &mut Value)) -> Self {
        let mut json = self.0.exact().clone();
        for service in self.services().filter(|service| service.has_clear_files()) {
            let files = match &mut json["services"][service.index]["files"] {
                Value::Object(around) => &mut around["files"],
                files => files,
            };
            for (index, file) in files.as_array_mut().into_iter().flatten().enumerate() {
                edit(service.index, index, file);
            }
        }
        Self(Ddo::new(json))
    }

    /// The draft with its relative paths taken from `directory`.
    pub fn with_paths_from(&self, directory: &Path) -> Self {
        self.with_files(|_, _, file| {
            let path = file["path"].as_str().filter(|path| !path.trim().is_empty());
            if let Some(path) = path.filter(|_| file["type"] == "path") {
                file["path"] = directory.join(path).to_string_lossy().into();
            }
        })
    }

    /// Sets a member of the `additionalInformation` of a service, or with `None` of the metadata.
    /// Null removes it. Returns false if something other than an object stands there.
    pub fn set_information(&mut self, service: Option<usize>, key: &str, value: Value) -> bool {
        let parent = service.map_or("/metadata".to_owned(), |at| format!("/services/{at}"));
        self.edit_object(&parent, |parent| {
            let information = parent.get("additionalInformation");
            if information.is_some_and(|it| !it.is_object() && !it.is_null()) {
                return false;
            }
            if !value.is_null() {
                parent["additionalInformation"][key] = value;
            } else if let Some(Value::Object(members)) = parent.get_mut("additionalInformation") {
                members.shift_remove(key);
            }
            true
        })
    }

    /// Sets a member of the object at a JSON pointer, unless the draft gives it.
    pub fn set_default(&mut self, pointer: &str, key: &str, value: Value) {
        self.edit_object(pointer, |object| {
            super::fill(object, key, value);
            true
        });
    }

    /// Takes over the metadata of `previous`, but for the members that are `stated`, the dates, and a
    /// description that only repeats the name.
    pub fn keep_metadata(&mut self, previous: &Ddo, stated: &[&str]) {
        let old = &previous.exact()["metadata"];
        let is_kept = |(key, value): &(&String, &Value)| match key.as_str() {
            key if stated.contains(&key) => false,
            "created" | "updated" => false,
            "description" => **value != old["name"],
            _ => true,
        };
        self.edit_object("/metadata", |metadata| {
            for (key, value) in old.as_object().into_iter().flatten().filter(is_kept) {
                metadata[key] = value.clone();
            }
            true
        });
    }

    fn edit_object(&mut self, pointer: &str, edit: impl FnOnce(&mut Value) -> bool) -> bool {
        let mut json = self.0.exact().clone();
        let object = json.pointer_mut(pointer).filter(|it| it.is_object());
        let is_done = object.is_some_and(edit);
        self.0 = Ddo::new(json);
        is_done
    }
}
