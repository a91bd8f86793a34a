from distsp.cli.main import main

raise SystemExit(main())
