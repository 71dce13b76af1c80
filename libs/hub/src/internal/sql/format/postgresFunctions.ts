// The functions that the first migration creates in PostgreSQL. Like the tables, they are never changed once released.

/**
 * Carries out the operations that `operations.ts` describes, as `sqliteWrite.ts` does for SQLite. It is one statement,
 * so the writers' lock is never held while the server waits for a node, however slow or frozen that node is.
 */
const write = (hub: string): string => `
CREATE FUNCTION ${hub}_write(operations jsonb, mark jsonb, given_now bigint) RETURNS text
LANGUAGE plpgsql SET enable_seqscan = off SET jit = off AS $$
DECLARE
  v_generation text; v_origin text; v_here text[]; v_now bigint; v_first bigint; v_top bigint;
  v_op jsonb; v_kind text; v_name text; v_node text; v_count bigint; v_keep bigint; v_epoch text;
  v_body jsonb; v_result jsonb; v_results jsonb[] := '{}';
  v_log ${hub}_logs; v_member ${hub}_members;
BEGIN
  -- A commit that a crash can take back would let a position name two events.
  IF current_setting('synchronous_commit') = 'off' THEN PERFORM set_config('synchronous_commit', 'local', true); END IF;

  -- A restored dump has new object ids or another system. A failover or a point-in-time recovery has a new timeline.
  -- Some hosted services withhold these functions, perhaps from some roles only, so what is unknown is not compared.
  v_here := ARRAY['${hub}'::regclass::oid::text,
    (SELECT oid::text FROM pg_database WHERE datname = current_database()), '?', '?'];
  BEGIN v_here[3] := (pg_control_system()).system_identifier; EXCEPTION WHEN OTHERS THEN NULL; END;
  BEGIN v_here[4] := left(pg_walfile_name(pg_current_wal_lsn()), 8); EXCEPTION WHEN OTHERS THEN NULL; END;

  SELECT generation, origin INTO STRICT v_generation, v_origin FROM ${hub} FOR UPDATE;
  v_now := coalesce(given_now, extract(epoch FROM clock_timestamp()) * 1000);
  SELECT coalesce(max(number), 0) INTO v_top FROM ${hub}_announcements;
  v_first := v_top;
  IF v_origin = '' OR EXISTS (
    SELECT FROM unnest(string_to_array(v_origin, ' '), v_here) AS part(was, now) WHERE was <> now AND '?' NOT IN (was, now)
  ) OR (v_generation = mark->>'generation' AND (v_top < (mark->>'number')::bigint OR EXISTS (
    SELECT FROM ${hub}_announcements
    WHERE number = (mark->>'number')::bigint AND written_at <> (mark->>'writtenAt')::bigint
  ))) THEN
    v_generation := left(gen_random_uuid()::text, 8);
    UPDATE ${hub} SET generation = v_generation, origin = array_to_string(v_here, ' ') WHERE true;
  END IF;

  FOR v_op IN SELECT jsonb_array_elements(operations) LOOP
    v_kind := v_op->>'kind'; v_name := v_op->>'name'; v_node := v_op->>'node';
    v_count := 1; v_body := NULL; v_result := 'null';
    <<operation>> BEGIN
      CASE v_kind
      WHEN 'append' THEN
        v_count := jsonb_array_length(v_op->'events');
        IF v_op ? 'pending' THEN
          DELETE FROM ${hub}_pending WHERE number = (v_op->>'pending')::bigint;
          EXIT operation WHEN NOT FOUND;
        END IF;
        IF v_op ? 'id' THEN
          -- "+ 0" rules out the index on the expiry, through which each publish would read every recent id.
          SELECT jsonb_build_array(epoch, number) INTO v_result FROM ${hub}_ids
          WHERE log = v_name AND name = v_op->>'id' AND expires_at + 0 >= v_now
            AND sequence >= (v_op->>'sequence')::bigint;
          EXIT operation WHEN FOUND;
        END IF;
      WHEN 'open' THEN
        v_count := 0;
      WHEN 'set' THEN
        INSERT INTO ${hub}_leases VALUES (v_node, 0, v_now + (v_op->>'leaseMillis')::bigint)
        ON CONFLICT (node) DO UPDATE SET expires_at = excluded.expires_at;
        SELECT * INTO v_member FROM ${hub}_members WHERE log = v_name AND name = v_op->>'member';
        IF FOUND THEN
          EXIT operation WHEN v_op ? 'yields' AND v_member.node <> v_node;
        ELSE
          EXIT operation WHEN (SELECT count(*) FROM ${hub}_members WHERE log = v_name) >= (v_op->>'limit')::bigint;
        END IF;
        INSERT INTO ${hub}_members VALUES (v_name, v_op->>'member', v_node, v_op->>'memberId', v_op->>'json')
        ON CONFLICT (log, name) DO UPDATE SET node = excluded.node, body = excluded.body;
        v_body := jsonb_build_array(v_op->>'memberId', v_op->>'json');
      WHEN 'remove' THEN
        IF v_op ? 'lapsed' THEN
          UPDATE ${hub}_leases SET intact = 0 WHERE node = v_node AND expires_at <= v_now;
          EXIT operation WHEN NOT FOUND;
        END IF;
        DELETE FROM ${hub}_members WHERE log = v_name AND name = v_op->>'member' AND node = v_node
        RETURNING jsonb_build_array(id) INTO v_body;
        EXIT operation WHEN NOT FOUND;
      WHEN 'renew' THEN
        SELECT to_jsonb(intact = 1) INTO v_result FROM ${hub}_leases WHERE node = v_node;
        INSERT INTO ${hub}_leases VALUES (v_node, 1, v_now + (v_op->>'leaseMillis')::bigint)
        ON CONFLICT (node) DO UPDATE SET intact = 1, expires_at = excluded.expires_at;
        EXIT operation;
      WHEN 'send' THEN
        v_body := v_op->'message';
        EXIT operation;
      END CASE;

      -- The expiry is rounded up, so that most updates leave its index alone.
      v_keep := (v_op->>'keepMillis')::bigint;
      INSERT INTO ${hub}_logs AS log VALUES (
        v_name, right(gen_random_uuid()::text, 12), v_generation, 0,
        greatest(1, v_count + 1 - (v_op->>'size')::bigint), v_count, v_now + coalesce((v_op->>'ttlMillis')::bigint, 0),
        ((v_now + v_keep) / (v_keep / 8 + 1) + 1) * (v_keep / 8 + 1))
      ON CONFLICT (name) DO UPDATE SET
        generation = v_generation,
        inherited = CASE WHEN log.generation = v_generation THEN log.inherited ELSE log.newest END,
        oldest = greatest(log.oldest, log.newest + v_count + 1 - (v_op->>'size')::bigint),
        newest = log.newest + v_count,
        events_expire_at = greatest(log.events_expire_at, excluded.events_expire_at),
        expires_at = greatest(log.expires_at, excluded.expires_at)
      RETURNING * INTO v_log;
      v_epoch := v_generation || v_log.id;
      v_result := jsonb_build_array(v_epoch, v_log.newest);
      EXIT operation WHEN v_kind = 'open';

      IF v_kind = 'append' THEN
        v_body := v_op->'events';
        IF v_log.oldest <= v_log.newest THEN
          INSERT INTO ${hub}_events
          SELECT v_log.id, v_log.newest - v_count + place, v_log.events_expire_at, event
          FROM jsonb_array_elements_text(v_body) WITH ORDINALITY AS item(event, place)
          WHERE v_log.newest - v_count + place >= v_log.oldest;
          IF v_log.oldest > 1 THEN
            DELETE FROM ${hub}_events
            WHERE log_id = v_log.id AND number >= v_log.oldest - v_count AND number < v_log.oldest;
          END IF;
        END IF;
        IF v_op ? 'id' THEN
          INSERT INTO ${hub}_ids
          VALUES (v_name, v_op->>'id', (v_op->>'sequence')::bigint, v_epoch, v_log.newest, v_now + 600000)
          ON CONFLICT (log, name) DO UPDATE SET
            sequence = excluded.sequence, epoch = excluded.epoch, number = excluded.number, expires_at = excluded.expires_at;
        END IF;
      END IF;
      v_body := jsonb_build_array(v_epoch, v_log.newest, v_body);
    END;

    v_results := array_append(v_results, v_result);
    CONTINUE WHEN v_body IS NULL;
    v_top := v_top + 1;
    INSERT INTO ${hub}_announcements
    SELECT v_top, v_now, v_name, octet_length(body), body FROM (SELECT v_body::text OFFSET 0) AS encoded(body);
  END LOOP;

  IF v_top > v_first THEN PERFORM pg_notify('${hub}', v_generation || ' ' || v_top); END IF;
  RETURN jsonb_build_object(
    'generation', v_generation, 'number', CASE WHEN v_top > v_first THEN v_top ELSE 0 END, 'writtenAt', v_now,
    'results', to_jsonb(v_results));
END $$`

/** It only inserts a row. It takes no lock and sends no NOTIFY, so its caller's transaction holds up nobody. */
const publish = (prefix: string): string => `
CREATE FUNCTION ${prefix}publish(topic text, key text, event jsonb, id text DEFAULT NULL) RETURNS void
LANGUAGE plpgsql SECURITY INVOKER AS $$
BEGIN
  IF topic IS NULL OR key IS NULL OR event IS NULL THEN
    RAISE EXCEPTION '${prefix}publish needs a topic, a key and an event, and one of them is NULL.'
    USING ERRCODE = 'null_value_not_allowed';
  END IF;
  IF topic IN ('', 'rpc') OR strpos(topic, '.') > 0 OR octet_length(topic) > 1024 THEN
    RAISE EXCEPTION '% is reserved, or is not a topic''s name. Use the name that was given to Topic.make.',
      to_json(left(topic, 100)) USING ERRCODE = 'invalid_parameter_value';
  END IF;
  INSERT INTO ${prefix}hub_pending (topic, key, id, body) VALUES (topic, key, id, event::text);
END $$`

export const postgresFunctions = (prefix: string): Array<string> => [
  write(`${prefix}hub`),
  publish(prefix),
  `REVOKE ALL ON FUNCTION ${prefix}publish FROM PUBLIC`,
  // A trigger may call it under any search_path.
  `DO $$ BEGIN
    EXECUTE format('ALTER FUNCTION ${prefix}publish SET search_path = %I, pg_temp', current_schema());
  END $$`
]
