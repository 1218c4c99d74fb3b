//! Routes and their OpenAPI description, added in one step so that neither can lack the other.

use std::sync::Arc;

use axum::Router;
use axum::body::Bytes;
use axum::extract::{DefaultBodyLimit, Request};
use axum::handler::Handler;
use axum::http::header::CONTENT_TYPE;
use axum::http::{Method, Uri};
use axum::middleware::{self, Next};
use axum::routing::{MethodFilter, MethodRouter, on};
use schemars::generate::SchemaSettings;
use schemars::{JsonSchema, SchemaGenerator};
use serde_json::{Map, Value, json};

use super::Api;
use super::error::ApiError;
use crate::model::Failure;

const JSON: &str = "application/json";
const MAX_BODY_BYTES: usize = 16 << 20;

/// Marks a request that came through the control socket.
#[derive(Clone)]
pub(super) struct ViaSocket;

pub(super) struct Routes {
    /// Those that need the token on the HTTP port.
    private: Router<Arc<Api>>,
    public: Router<Arc<Api>>,
    paths: Map<String, Value>,
    schemas: SchemaGenerator,
}

/// A route that is being described. One of the `gives` methods adds it.
#[must_use]
pub(super) struct Route<'a> {
    routes: &'a mut Routes,
    method: Method,
    path: &'static str,
    handler: MethodRouter<Arc<Api>>,
    operation: Value,
    is_public: bool,
}

impl Routes {
    pub(super) fn new() -> Self {
        let mut settings = SchemaSettings::draft2020_12();
        settings.definitions_path = "/components/schemas".into();
        Self {
            private: Router::new(),
            public: Router::new(),
            paths: Map::new(),
            schemas: settings.into_generator(),
        }
    }

    pub(super) fn get<T: 'static>(
        &mut self,
        path: &'static str,
        handler: impl Handler<T, Arc<Api>>,
        summary: &str,
    ) -> Route<'_> {
        self.route(Method::GET, path, on(MethodFilter::GET, handler), summary)
    }

    pub(super) fn post<T: 'static>(
        &mut self,
        path: &'static str,
        handler: impl Handler<T, Arc<Api>>,
        summary: &str,
    ) -> Route<'_> {
        self.route(Method::POST, path, on(MethodFilter::POST, handler), summary)
    }

    pub(super) fn delete<T: 'static>(
        &mut self,
        path: &'static str,
        handler: impl Handler<T, Arc<Api>>,
        summary: &str,
    ) -> Route<'_> {
        let handler = on(MethodFilter::DELETE, handler);
        self.route(Method::DELETE, path, handler, summary)
    }

    fn route(
        &mut self,
        method: Method,
        path: &'static str,
        handler: MethodRouter<Arc<Api>>,
        summary: &str,
    ) -> Route<'_> {
        let words = path.trim_start_matches("/v1").replace(['/', '-', '.'], "_");
        let id = method.as_str().to_lowercase() + &words;
        Route {
            routes: self,
            method,
            path,
            handler,
            operation: json!({"operationId": id, "summary": summary}),
            is_public: false,
        }
    }

    /// Returns the private routes and the public ones, which now include the description.
    pub(super) fn finish(mut self, api: &Arc<Api>) -> (Router, Router) {
        let path = "/openapi.json";
        let route = self.get(path, async || (), "This description").public();
        route.describe(JSON, json!({"type": "object"}));
        let document = Bytes::from(self.document().to_string());
        let serve = async move || ([(CONTENT_TYPE, JSON)], document);
        let public = self.public.route(path, on(MethodFilter::GET, serve));
        let private = self
            .private
            .fallback(async |uri: Uri| ApiError::no_route(uri.path()))
            .method_not_allowed_fallback(async |method: Method| ApiError::wrong_method(&method))
            .layer(DefaultBodyLimit::max(MAX_BODY_BYTES));
        (
            private.with_state(Arc::clone(api)),
            public.with_state(Arc::clone(api)),
        )
    }

    fn document(&mut self) -> Value {
        json!({
            "openapi": "3.1.0",
            "info": {
                "title": "ringdns",
                "version": env!("CARGO_PKG_VERSION"),
                "description": "The API of one node. Later versions may add routes and fields.",
            },
            "security": [{"token": []}],
            "paths": self.paths,
            "components": {
                "schemas": self.schemas.take_definitions(true),
                "securitySchemes": {"token": {
                    "type": "http",
                    "scheme": "bearer",
                    "description": "The contents of http.token in the node's data folder.",
                }},
            },
        })
    }
}

impl<'a> Route<'a> {
    /// Serves the route without a token. It must then reveal nothing of the records.
    pub(super) fn public(mut self) -> Self {
        self.is_public = true;
        self.operation["security"] = json!([]);
        self
    }

    /// Serves the route on the control socket only, as for one that carries a key: plain HTTP would
    /// show that to anyone on the path.
    pub(super) fn socket_only(mut self) -> Self {
        let check = async |request: Request, next: Next| match request.extensions().get() {
            Some(ViaSocket) => Ok(next.run(request).await),
            None => Err(ApiError::socket_only()),
        };
        self.handler = self.handler.route_layer(middleware::from_fn(check));
        self.operation["description"] = json!("Served on the control socket only.");
        self
    }

    /// Describes the query string. Each field of `T` is a parameter.
    pub(super) fn query<T: JsonSchema>(mut self) -> Self {
        let schema = T::json_schema(&mut self.routes.schemas).to_value();
        let required = schema["required"].as_array();
        let parameter = |(name, field): (&String, &Value)| {
            let mut field = field.clone();
            // An absent parameter is left out; a query has no way to say null.
            if let Some(kind) = field["type"].get(0).cloned() {
                field["type"] = kind;
                field.as_object_mut().map(|field| field.remove("default"));
            }
            json!({
                "name": name,
                "in": "query",
                "description": field["description"].as_str().unwrap_or_default(),
                "required": required.is_some_and(|names| names.contains(&json!(name))),
                "schema": field,
            })
        };
        let fields = schema["properties"].as_object().into_iter().flatten();
        self.operation["parameters"] = fields.map(parameter).collect();
        self
    }

    pub(super) fn takes<T: JsonSchema>(self) -> Self {
        let schema = self.routes.schemas.subschema_for::<T>();
        self.body(JSON, schema.to_value())
    }

    /// Describes a body that is a file, and gives it a size limit of its own.
    pub(super) fn takes_file(mut self, media_type: &str, limit: DefaultBodyLimit) -> Self {
        self.handler = self.handler.layer(limit);
        self.body(media_type, json!({"type": "string"}))
    }

    fn body(mut self, media_type: &str, schema: Value) -> Self {
        let content = json!({media_type: {"schema": schema}});
        self.operation["requestBody"] = json!({"required": true, "content": content});
        self
    }

    pub(super) fn gives<T: JsonSchema>(self) {
        self.gives_as::<T>(JSON);
    }

    pub(super) fn gives_text(self) {
        self.gives_as::<String>("text/plain");
    }

    pub(super) fn gives_as<T: JsonSchema>(self, media_type: &str) {
        let schema = self.routes.schemas.subschema_for::<T>();
        let (path, handler, is_public) = (self.path, self.handler.clone(), self.is_public);
        let routes = self.describe(media_type, schema.to_value());
        let router = match is_public {
            true => &mut routes.public,
            false => &mut routes.private,
        };
        *router = std::mem::take(router).route(path, handler);
    }

    fn describe(mut self, media_type: &str, schema: Value) -> &'a mut Routes {
        let failure = self.routes.schemas.subschema_for::<Failure>();
        self.operation["responses"] = json!({
            "200": {"description": "Success", "content": {media_type: {"schema": schema}}},
            "default": {"description": "Failure", "content": {JSON: {"schema": failure}}},
        });
        let methods = self.routes.paths.entry(self.path).or_insert(json!({}));
        methods[self.method.as_str().to_lowercase()] = self.operation;
        self.routes
    }
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeSet;

    #[test]
    fn every_route_is_described() {
        let routes = super::super::routes();
        // A router lists its paths nowhere but in its debug text.
        let text = format!("{:?} {:?}", routes.private, routes.public);
        let is_path = |word: &&str| word.len() > 1 && word.starts_with('/') && !word.contains('*');
        let served: BTreeSet<&str> = text.split('"').filter(is_path).collect();
        assert!(served.contains("/v1/changes"));
        assert_eq!(served, routes.paths.keys().map(String::as_str).collect());
    }
}
